// Names and figures are only ever written with textContent, so they stay text.
const everyone = JSON.parse(document.getElementById("everyone").textContent);
const lowered = everyone.names.map((name) => name.toLowerCase());
const box = document.getElementById("name");
const MOST = 10;

function card(member, open) {
  const copy = document.getElementById("card").content.cloneNode(true);
  const row = everyone.rows[everyone.row_of[member]];
  copy.querySelector("summary").textContent = everyone.names[member];
  copy.querySelector("details").open = open;
  copy.querySelectorAll("td").forEach((cell, k) => {
    cell.textContent = everyone.texts[row[k]];
  });
  return copy;
}

box.addEventListener("input", () => {
  const wanted = box.value.trim().toLowerCase();
  const exact = [];
  const partial = [];
  if (wanted) {
    lowered.forEach((name, member) => {
      if (name.includes(wanted)) (name === wanted ? exact : partial).push(member);
    });
  }
  const found = exact.concat(partial);
  const cards = found.slice(0, MOST).map((member, k) => card(member, k === 0));
  document.getElementById("found").replaceChildren(...cards);
  const rest = found.length > MOST ? `, of which the first ${MOST} are shown` : "";
  document.getElementById("matches").textContent = wanted
    ? `${found.length.toLocaleString("en")} found${rest}.`
    : "";
});
