// Sorts, filters and pages the table. Cells are set as text, never as markup.
const { names, numeric, rows, step } = JSON.parse(document.getElementById("data").textContent);
const [filter, previous, next, count] = ["filter", "previous", "next", "count"].map((id) =>
  document.getElementById(id),
);
const headers = [...document.querySelectorAll("th")];
const collator = new Intl.Collator("en", { numeric: true });
const number = (text) => Number(text.replace("inf", "Infinity"));
let shown = rows;
let start = 0;

function test(word) {
  const [, name, sign, value] = word.match(/^(.+?)([=<>])(.+)$/) ?? [];
  const at = names.findIndex((own) => own.toLowerCase() === name);
  if (at < 0) return (row) => row.some((cell) => cell.toLowerCase().includes(word));
  if (!numeric[at]) return (row) => row[at].toLowerCase() === value;
  const side = "<=>".indexOf(sign) - 1;
  return (row) => row[at] !== "" && Math.sign(number(row[at]) - number(value)) === side;
}

function draw(first) {
  start = first;
  const lines = shown.slice(start, start + step).map((row) => {
    const line = document.createElement("tr");
    row.forEach((text, at) =>
      Object.assign(line.insertCell(), { textContent: text, className: numeric[at] ? "number" : "" }),
    );
    return line;
  });
  document.querySelector("tbody").replaceChildren(...lines);
  count.textContent = lines.length
    ? `Rows ${start + 1} to ${start + lines.length} of ${shown.length}`
    : "No row matches";
  previous.disabled = start === 0;
  next.disabled = start + step >= shown.length;
}

function select() {
  const tests = filter.value.toLowerCase().split(/\s+/).filter(Boolean).map(test);
  shown = rows.filter((row) => tests.every((passes) => passes(row)));
  draw(0);
}

headers.forEach((header, at) =>
  header.addEventListener("click", () => {
    const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    headers.forEach((other) => other.removeAttribute("aria-sort"));
    header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const compare = numeric[at] ? (a, b) => number(a) - number(b) || 0 : collator.compare;
    // Empty cells come last either way.
    rows.sort((a, b) => (a[at] === "") - (b[at] === "") || sign * compare(a[at], b[at]));
    select();
  }),
);
filter.addEventListener("input", select);
previous.addEventListener("click", () => draw(start - step));
next.addEventListener("click", () => draw(start + step));
document.querySelector(".controls").hidden = false;
select();
