const specs = JSON.parse(document.getElementById("figures").textContent);
const tooltip = document.getElementById("tooltip");

function showTooltip(_handler, event, _item, text) {
  tooltip.hidden = !text;
  if (!text) return;
  tooltip.textContent = text; // Never as HTML: it holds users' names.
  const room = document.documentElement.clientWidth - tooltip.offsetWidth - 8;
  const above = event.clientY + tooltip.offsetHeight + 24 > innerHeight;
  tooltip.style.left = `${Math.max(Math.min(event.clientX + 14, room), 0)}px`;
  tooltip.style.top = `${event.clientY + (above ? -tooltip.offsetHeight - 10 : 16)}px`;
}

function embed(container, spec) {
  const options = { mode: "vega", renderer: "svg", actions: false, defaultStyle: false };
  return vegaEmbed(container, structuredClone(spec), { ...options, tooltip: showTooltip });
}

async function save(name, format) {
  const { view } = await embed(document.createElement("div"), specs[name]);
  const link = document.createElement("a");
  link.href = await view.toImageURL(format, format === "png" ? 2 : 1);
  link.download = `${name}.${format}`;
  link.click();
  view.finalize();
}

async function draw(figure) {
  const name = figure.dataset.name;
  const { title, ...untitled } = specs[name]; // The caption has the title.
  await embed(figure.querySelector(".chart"), untitled);
  for (const button of figure.querySelectorAll("button")) {
    button.addEventListener("click", () => save(name, button.dataset.format));
  }
}

addEventListener("scroll", () => (tooltip.hidden = true));
for (const figure of document.querySelectorAll("figure")) {
  await draw(figure).catch(console.error);
  await new Promise((resume) => setTimeout(resume)); // The page stays usable meanwhile.
}
document.body.dataset.drawn = "true";
