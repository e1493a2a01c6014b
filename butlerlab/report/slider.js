const frames = JSON.parse(document.getElementById("frames").textContent);
const slider = document.getElementById("slider");
const all = (selector) => document.querySelectorAll("#swept " + selector);
slider.parentElement.hidden = false;
slider.addEventListener("input", () => {
  const frame = frames[slider.value];
  all(".frequency").forEach((label) => (label.textContent = frame.frequency));
  all("td:not(.word)").forEach((cell, place) => {
    cell.textContent = frame.cells[place];
    cell.style.background = frame.shades[place];
  });
  all("path.beam").forEach((curve, place) => curve.setAttribute("d", frame.curves[place]));
});
