// Checks that run inside a page. Each returns a list of faults.
({
  async maths() {
    await window.MathJax?.startup?.promise;
    await document.fonts.ready;
    // An undefined macro is no error to MathJax: it only turns red.
    const errors = [...document.querySelectorAll("mjx-merror, [mathcolor=red]")];
    const untouched = [...document.querySelectorAll(".math:not(:has(mjx-container))")];
    return [
      ...errors.map((e) => `TeX error: ${e.dataset.mjxError ?? e.textContent}`),
      ...untouched.map((e) => `maths not typeset: ${e.textContent}`),
    ];
  },

  markup() {
    const prose = document.querySelector("article").cloneNode(true);
    prose.querySelectorAll("pre, code, script, style, .math").forEach((e) => e.remove());
    const markup = /\$|\\[a-zA-Z]{2,}|:::|`|\{(ref|eq|numref|(cite|glue|prf):\w+)\}/;
    const lines = prose.textContent.split("\n").filter((line) => markup.test(line));
    return lines.map((line) => `raw markup: ${line.trim()}`);
  },

  images() {
    const faults = [];
    for (const image of document.querySelectorAll("article img")) {
      if (!image.naturalWidth) faults.push(`missing figure: ${image.src}`);
      // Given no alt text, Sphinx writes the file's name.
      if (/^\s*$|\.(png|svg|jpe?g)$/.test(image.alt)) faults.push(`no alt text: ${image.src}`);
    }
    return faults;
  },

  unfold() {
    document.querySelectorAll("article details").forEach((e) => (e.open = true));
    document.querySelectorAll(".toggle-hidden").forEach((e) => e.classList.remove("toggle-hidden"));
    return [];
  },

  overflow() {
    const page = document.documentElement;
    const outside = (box) => box.width > 0 && (box.left < -1 || box.right > page.clientWidth + 1);
    // A box that sticks out is fine if the nearest box that clips it can be scrolled.
    const scrolls = (element) => {
      for (let e = element; !e.matches("article"); e = e.parentElement) {
        const { overflowX } = getComputedStyle(e);
        if (overflowX !== "visible" && !outside(e.getBoundingClientRect()))
          return ["auto", "scroll"].includes(overflowX);
      }
      return false;
    };
    const faults = [...document.querySelectorAll("article *:not(mjx-math *, mjx-assistive-mml *)")]
      .filter((e) => !e.matches("mjx-assistive-mml, .headerlink"))
      .filter((e) => outside(e.getBoundingClientRect()) && !scrolls(e))
      .map((e) => `overflow: <${e.localName}> ${e.parentElement.textContent.trim().slice(0, 60)}`);
    if (page.scrollWidth > page.clientWidth + 1) faults.push("overflow: the page scrolls sideways");
    return faults;
  },
})
