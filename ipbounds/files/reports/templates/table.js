// Sorts, filters and pages the table of structures. Only one page is in the document, and cells are only ever text.
"use strict";

const PAGE_SIZE = 50;
const VERDICTS = ["fails", "undecided", "error", "meets", ""];
const BAR_REACH = 4; // A bar's track runs this far in beta to each side of the target.

const byId = (id) => document.getElementById(id);
const table = byId("table");
const controls = byId("controls");
const mostPrinted = Number(table.dataset.mostPrinted);
const columns = JSON.parse(table.dataset.columns).map(([key, label, shown, isNumber], at) => ({ key, label, shown, isNumber, at }));
const place = Object.fromEntries(columns.map((column) => [column.key, column.at]));
const shown = columns.filter((column) => column.shown);
const rows = [...document.querySelectorAll("script.rows")].flatMap((block) => JSON.parse(block.textContent));
const filters = ["verdict", "mode", "measure"].map((key) => ({ at: place[key], select: controls.elements[key], values: [] }));
const hasBars = rows.some((row) => row[place.target]);
const collator = new Intl.Collator("en", { numeric: true });

let sorting = null;
let ordered = rows.map((_, index) => index);
let matching = ordered;
let page = 0;
let searchTexts = null;

function element(tag, className = "", text = "") {
  return Object.assign(document.createElement(tag), { textContent: text }, className && { className });
}

const count = (number) => number.toLocaleString("en");

// The first number in a cell, which may be an interval or have a decimal comma.
function numberIn(text) {
  if (text.endsWith("∞")) return text.startsWith("-") ? -Infinity : Infinity;
  const plain = text.includes(".") ? text.replace(/,(?=\d{3}\b)/g, "") : text.replace(/,(?=\d)/, ".");
  return parseFloat(plain.replace(/^[[(\s]+/, ""));
}

function sortKeys(column) {
  const cells = rows.map((row) => row[column.at]);
  if (column.isNumber) return cells.map(numberIn);
  const values = column.key === "verdict" ? VERDICTS : [...new Set(cells)].sort(collator.compare);
  const ranks = new Map(values.map((value, rank) => [value, value === "" ? NaN : rank]));
  return cells.map((cell) => ranks.get(cell));
}

// Empty cells come last either way, and ties stay worst first.
function sortBy(next) {
  sorting = next;
  ordered = rows.map((_, index) => index);
  if (sorting) {
    const keys = sortKeys(sorting.column);
    ordered.sort((a, b) => isNaN(keys[a]) - isNaN(keys[b]) || sorting.sign * (keys[a] - keys[b]) || a - b);
  }
  for (const column of shown) {
    column.heading.ariaSort = column !== sorting?.column ? null : sorting.sign > 0 ? "ascending" : "descending";
  }
  filter();
}

const activeFilters = () => filters.filter(({ select }) => select.selectedIndex > 0);
const chosen = ({ select, values }) => values[select.selectedIndex - 1];

function filter() {
  const words = controls.elements.search.value.toLowerCase().split(/\s+/).filter(Boolean);
  const wanted = activeFilters().map((each) => [each.at, chosen(each)]);
  if (words.length && !searchTexts) {
    const searched = columns.filter((column) => !column.isNumber || column.key === "input");
    searchTexts = rows.map((row) => searched.map((column) => row[column.at]).join("\n").toLowerCase());
  }
  matching = ordered.filter(
    (index) => wanted.every(([at, value]) => rows[index][at] === value) && words.every((word) => searchTexts[index].includes(word)),
  );
  showPage(0);
}

function showPage(wanted) {
  const pages = Math.max(Math.ceil(matching.length / PAGE_SIZE), 1);
  page = Math.min(Math.max(Math.trunc(wanted) || 0, 0), pages - 1);
  Object.assign(byId("page"), { value: page + 1, max: pages });
  byId("page-count").textContent = count(pages);
  byId("previous").disabled = page === 0;
  byId("next").disabled = page === pages - 1;
  byId("pages").hidden = pages === 1;
  showRows(page * PAGE_SIZE, PAGE_SIZE);
}

function showRows(first, most) {
  const indices = matching.slice(first, first + most);
  table.tBodies[0].replaceChildren(...indices.map((index) => line(rows[index])));
  const search = controls.elements.search.value.trim();
  const conditions = activeFilters().map((each) => `${columns[each.at].label.toLowerCase()} “${chosen(each) || "none"}”`);
  if (search) conditions.push(`the text “${search}”`);
  const which = conditions.length ? ` with ${conditions.join(" and ")}` : "";
  const order = sorting ? `by ${sorting.column.label}, ${sorting.column.heading.ariaSort}` : "worst first";
  byId("status").textContent = indices.length
    ? `${count(first + 1)} to ${count(first + indices.length)} of ${count(matching.length)}${which}, ${order}.`
    : `There is no structure${which}.`;
}

function line(row) {
  const tr = element("tr", row[place.verdict] || "untargeted");
  for (const column of shown) {
    const text = row[column.at];
    const cell = tr.appendChild(element("td", column.isNumber ? "number" : column.key));
    if (column.key === "name") cell.append(Object.assign(element("button", "", text), { ariaExpanded: "false" }));
    else if (column.key === "verdict" && text) cell.append(element("span", "badge", text), row[place.message] ? " *" : "");
    else cell.textContent = text;
    if (hasBars && column.key === "upper") tr.append(bar(row));
  }
  tr.addEventListener("click", () => getSelection().isCollapsed && toggleDetails(tr, row));
  return tr;
}

function bar(row) {
  const cell = element("td", "bar");
  const [lower, upper, target] = [place.lower, place.upper, place.target].map((at) => numberIn(row[at]));
  if (!isNaN(lower) && !isNaN(target)) {
    const share = (beta) => Math.min(Math.max(50 + (50 * (beta - target)) / BAR_REACH, 0), 100);
    const range = cell.appendChild(element("div", "track")).appendChild(element("div"));
    Object.assign(range.style, { left: `${share(lower)}%`, width: `${share(upper) - share(lower)}%` });
  }
  return cell;
}

function toggleDetails(tr, row) {
  const button = tr.querySelector("button");
  const wasOpen = button.ariaExpanded === "true";
  button.ariaExpanded = String(!wasOpen);
  if (wasOpen) return tr.nextSibling.remove();
  const list = element("dl");
  for (const column of columns.filter(({ shown, at }) => !shown && row[at])) {
    list.appendChild(element("div", column.key)).append(element("dt", "", column.label), element("dd", "", row[column.at]));
  }
  const details = element("tr", "details");
  details.appendChild(Object.assign(element("td"), { colSpan: tr.cells.length })).append(list);
  tr.after(details);
}

function setUpHeadings() {
  [...table.tHead.rows[0].cells].forEach((heading, position) => {
    const column = Object.assign(shown[position], { heading });
    heading.replaceChildren(element("button", "", column.label));
    heading.addEventListener("click", () => sortBy({ column, sign: sorting?.column === column ? -sorting.sign : 1 }));
    if (hasBars && column.key === "upper") heading.after(element("th", "bar", "Range"));
  });
}

function setUpFilter(each) {
  const counts = new Map();
  for (const row of rows) counts.set(row[each.at], (counts.get(row[each.at]) ?? 0) + 1);
  each.values = each.at === place.verdict ? VERDICTS.filter((verdict) => counts.has(verdict)) : [...counts.keys()].sort(collator.compare);
  each.select.append(new Option("all"), ...each.values.map((value) => new Option(`${value || "none"} (${count(counts.get(value))})`)));
  each.select.parentElement.hidden = each.values.length < 2 || !columns[each.at].shown;
}

function turnTo(wanted) {
  showPage(wanted);
  byId("status").scrollIntoView({ block: "nearest" });
}

setUpHeadings();
filters.forEach(setUpFilter);
controls.hidden = false;
controls.addEventListener("input", filter);
controls.addEventListener("submit", (event) => event.preventDefault());
byId("clear").addEventListener("click", () => {
  controls.reset();
  sortBy(null);
});
byId("print").addEventListener("click", () => window.print());
byId("previous").addEventListener("click", () => turnTo(page - 1));
byId("next").addEventListener("click", () => turnTo(page + 1));
byId("page").addEventListener("change", (event) => showPage(event.target.value - 1));
// Paper has no pages to turn, so it gets the filtered rows from the first one on.
window.addEventListener("beforeprint", () => showRows(0, mostPrinted));
window.addEventListener("afterprint", () => showPage(page));
filter();
