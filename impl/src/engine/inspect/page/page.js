"use strict";
// Whatever comes from the image reaches the page through `append`, which never parses markup.

const LINE = 16;
const ROLES = {
  header: "header", allocation: "allocation map", metadata: "metadata", content: "content",
  slack: "slack", free: "free", unreached: "unreferenced",
};
const MOST_PARTS_SHOWN = 200;

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const parts = data.parts.map(([offset, length, name, role, owner, shown, hex, values, index]) =>
  ({ start: offset, end: offset + length, name, role, owner, shown, hex, values, index }));
const overlaps = (a, b) => a.start < b.end && b.start < a.end;
const oneByte = (offset) => ({ start: offset, end: offset + 1 });
const count = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;

function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

// The address holds the selection, so that it can be linked to and gone back from.
function button(address, className, ...children) {
  const node = element("button", className, ...children);
  node.dataset.address = address;
  node.onclick = () => { location.hash = encodeURIComponent(address); show(address); };
  return node;
}

function blockAt(offset) {
  const index = data.grid && Math.floor((offset - data.grid.origin) / data.grid.size);
  return data.grid && index >= 0 && index < data.grid.count ? data.grid.first + index : null;
}

function place(range) {
  const [first, last] = [blockAt(range.start), blockAt(range.end - 1)];
  if (first === null || last === null) return `bytes ${range.start} to ${range.end - 1}`;
  return first === last ? `${data.unit} ${first}` : `${data.unit}s ${first} to ${last}`;
}

// Annotated bytes

function bytesOf(part) {
  return Array.from({ length: part.shown }, (_, at) => parseInt(part.hex.substr(2 * at, 2) || "0", 16));
}

// Adds the lines of one field or area. Those that repeat the one before become one star.
function addLines(table, start, bytes, field) {
  let [before, starred] = [null, false];
  for (let at = 0; at < bytes.length; at += LINE) {
    const line = bytes.slice(at, at + LINE);
    const hex = line.map((byte) => byte.toString(16).padStart(2, "0")).join(" ");
    const range = { start: start + at, end: start + at + line.length };
    const marked = data.findings.some((finding) => overlaps(range, oneByte(finding.offset)));
    const repeats = before !== null && before.startsWith(hex) && !marked;
    const letters = line.map((byte) => (byte >= 32 && byte < 127 ? String.fromCharCode(byte) : "."));
    const notes = !field ? [letters.join("")] : at === 0 ? [field.name, field.value] : [];
    const texts = repeats ? ["*"] : [range.start.toString(16).padStart(8, "0"), hex, ...notes];
    if (!(repeats && starred)) {
      const row = element("tr", marked && "marked", ...texts.map((text) => element("td", "", text)));
      if (field) row.title = field.about;
      table.append(row);
    }
    [before, starred] = [hex, repeats];
  }
}

function dump(part) {
  const [table, bytes, layout] = [element("table"), bytesOf(part), data.layouts[part.name]];
  let at = 0;
  part.values.forEach((value, number) => {
    const [name, size, about] = layout[number % layout.length];
    const index = part.index === null ? "" : `[${part.index + Math.floor(number / layout.length)}]`;
    addLines(table, part.start + at, bytes.slice(at, at + size), { name: name + index, value, about });
    at += size;
  });
  addLines(table, part.start + at, bytes.slice(at));
  const [length, title] = [part.end - part.start, part.name + (part.owner ? ` of ${part.owner}` : "")];
  const blocks = blockAt(part.start) === null ? "" : `, ${place(part)}`;
  const extent = element("small", "", ` ${count(length, "byte")} at ${part.start}${blocks}`);
  const rest = length > part.shown ? [element("small", "", `and ${count(length - part.shown, "byte")} more`)] : [];
  return element("div", "", element("h3", part.role ?? "unreached", title, extent), table, ...rest);
}

// Selections. Each has a heading, findings, parts, the ranges to outline, and an argument for `explain`.

function ofCell(cell) {
  const block = blockAt(cell.start);
  return {
    heading: place(cell),
    findings: data.findings.filter((finding) => overlaps(cell, oneByte(finding.offset))),
    parts: parts.filter((part) => overlaps(cell, part)),
    ranges: [cell],
    argument: block === null ? cell.start : `--block ${block}`,
  };
}

function ofFile(path) {
  const own = parts.filter((part) => part.owner === path);
  const findings = data.findings.filter((finding) => finding.path === path);
  return { heading: path, findings, parts: own, ranges: own, argument: path };
}

function ofFinding(finding) {
  const byte = oneByte(finding.offset);
  const holding = parts.filter((part) => overlaps(byte, part));
  return { heading: `byte ${finding.offset}`, findings: [finding], parts: holding, ranges: [byte], argument: finding.offset };
}

function select(address) {
  const [kind, key] = [address.split("=", 1)[0], address.slice(address.indexOf("=") + 1)];
  if (kind === "file") return ofFile(key);
  if (kind === "finding" && data.findings[key]) return ofFinding(data.findings[key]);
  return ofCell(data.cells.find((cell) => cell.end > Number(key)) ?? data.cells[0]);
}

function describe(finding) {
  const where = finding.path ? `${finding.path}: ` : "";
  return [element("b", finding.severity, finding.severity), ` ${where}${finding.message} `, element("small", "", finding.rule)];
}

function show(address) {
  const selection = select(address);
  const shown = selection.parts.slice(0, MOST_PARTS_SHOWN);
  const lead = shown.length ? "For more" : "The page has no room for these bytes. To see them";
  byId("detail").replaceChildren(
    element("h2", "", selection.heading),
    ...selection.findings.map((finding) =>
      element("p", "", ...describe(finding), element("br"), element("small", "", finding.sentence))),
    ...shown.map(dump),
    element("p", "", element("br"), element("small", "", `${lead}: fsref explain ${data.title} ${selection.argument}`)),
  );
  byId("detail").scrollTop = 0;
  for (const node of document.querySelectorAll(".list button")) {
    node.classList.toggle("chosen", node.dataset.address === address);
  }
  data.cells.forEach((cell, index) =>
    cellButtons[index].classList.toggle("chosen", selection.ranges.some((range) => overlaps(cell, range))));
}

// The page

function cellButton(cell) {
  const blocks = blockAt(cell.start) === null ? 1 : Math.ceil((cell.end - cell.start) / data.grid.size);
  const isLong = blocks > 1 && (data.cells.length < 1000 || blocks > 999);
  const node = button(`byte=${cell.start}`, cell.role ?? "unreached", isLong ? `×${blocks.toLocaleString("en")}` : "");
  node.title = `${place(cell)}: ${ROLES[cell.role ?? "unreached"]}`;
  node.classList.toggle("faulty", data.findings.some((finding) => overlaps(cell, oneByte(finding.offset))));
  return node;
}

// Rows of so many cells, each behind the number of its first block.
const CELLS_IN_ROW = 32;

function mapRows() {
  const rows = [];
  for (let first = 0; first < cellButtons.length; first += CELLS_IN_ROW) {
    const blocks = data.cells.slice(first, first + CELLS_IN_ROW).map((cell) => blockAt(cell.start));
    const number = element("small", "", String(blocks.find((block) => block !== null) ?? ""));
    rows.push(number, element("div", "", ...cellButtons.slice(first, first + CELLS_IN_ROW)));
  }
  return rows;
}

// One cell stands for a whole run of free blocks, so the map alone looks fuller than the volume is.
function showUsage({ count: all, free }) {
  const bar = element("meter");
  [bar.max, bar.value] = [all, all - free];
  const share = Math.round((100 * free) / all);
  byId("usage").append(bar, ` ${count(all - free, data.unit)} used, ${free.toLocaleString("en")} free (${share}%)`);
}

function showFiles(wanted) {
  const found = wanted
    ? data.files.filter(([path]) => path.toLowerCase().includes(wanted.toLowerCase()))
    : [["/", null], ...data.files];
  byId("files").replaceChildren();
  fill("files", found.map((file) => fileButton(file, Boolean(wanted))), data.moreFiles, wanted ? "unsearched file" : "file");
}

function fileButton([path, size], showsPath) {
  const names = path.split("/").filter(Boolean);
  const name = element("span", "", (showsPath ? path : names.at(-1) ?? "") + (size === null ? "/" : ""));
  if (!showsPath) name.style.paddingLeft = `${Math.min(names.length, 12)}em`;
  return button(`file=${path}`, "", name, element("small", "", size === null ? "" : size.toLocaleString("en")));
}

function fill(id, buttons, more, noun) {
  const note = more ? `and ${count(more, `more ${noun}`)}` : buttons.length ? "" : "None.";
  byId(id).append(...buttons, element("small", "", note));
}

const cellButtons = data.cells.map(cellButton);
const blocks = data.grid ? `, ${count(data.grid.count, data.unit)} of ${count(data.grid.size, "byte")}` : "";
document.title = data.title;
byId("title").append(data.title);
byId("summary").append(`${data.format}, ${count(data.size, "byte")}${blocks}`);
byId("legend").append(...Object.entries({ ...ROLES, faulty: "finding" }).flatMap(([role, words]) => [element("span", role, words), " "]));
if (data.grid?.count) showUsage(data.grid);
byId("map").append(...mapRows());
fill("findings", data.findings.map((finding, index) => button(`finding=${index}`, "", ...describe(finding))), data.moreFindings, "finding");
showFiles("");
byId("search").oninput = (event) => showFiles(event.target.value);

const showAddress = () => show(decodeURIComponent(location.hash.slice(1)) || (data.findings.length ? "finding=0" : "byte=0"));
addEventListener("hashchange", showAddress);
showAddress();
