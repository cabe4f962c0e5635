// Set a displayed equation in smaller type if it is too wide for the page. One that
// would need less than 80% scrolls instead, and `make pages` asks for it to be split.
function fitEquations() {
  for (const equation of document.querySelectorAll("div.math")) {
    let percent = 100;
    do equation.style.fontSize = `${percent}%`;
    while (equation.scrollWidth > equation.clientWidth && (percent -= 4) >= 80);
  }
}

addEventListener("resize", fitEquations);
addEventListener("load", async () => {
  await window.MathJax?.startup?.promise;
  await document.fonts.ready;
  fitEquations();
});
