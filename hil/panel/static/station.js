// The server holds all state; this only shows it. Users' text goes in as text nodes, never as markup.
"use strict";

const POLL_MS = 200;
const PATIENCE_MS = 5000;
const ANSWER_MS = 5000; // with several sites, how long an answer's field keeps the focus while it stays empty
// Each state has a word, a mark and a shape of its own, so that colour is never needed.
const LOOKS = {
  pass: ["PASS", "✓", "M3 13l6 6L21 6"],
  fail: ["FAIL", "✕", "M5 5l14 14M19 5L5 19"],
  error: ["ERROR", "!", "M12 3v11M12 20.5v.5", "No verdict on this part. Check the bench and test it again."],
  aborted: ["ABORTED", "■", "M6 6h12v12H6z", "No verdict on this part. Test it again."],
  incomplete: ["INCOMPLETE", "…", "M3 12h.1M12 12h.1M21 12h.1", "Part of the plan did not run. This is no pass."],
  testing: ["TESTING", "▸", "M14 2L6 13h12l-8 9"],
  asking: ["YOUR TURN", "?", "M12 3v17M5 13l7 7 7-7"],
  ready: ["READY", "", "", "Put a part in the socket and scan its serial."],
  starting: ["STARTING", "", "", "Opening the instruments."],
  offline: ["OFFLINE", "", "", "This site cannot test."],
};

const $ = (selector, root = document) => root.querySelector(selector);
const cards = new Map();
const drawn = new WeakMap();
let answeringUntil = 0;

function make(name, className, ...children) {
  const element = document.createElement(name);
  element.className = className;
  element.append(...children);
  return element;
}

function show(element, text) {
  element.hidden = !text;
  if (element.textContent !== text) element.textContent = text;
}

// Only when the data has changed: replacing an element under the pointer would swallow a click.
function fill(element, items, draw) {
  const key = JSON.stringify(items);
  if (drawn.get(element) !== key) element.replaceChildren(...items.map(draw));
  drawn.set(element, key);
}

async function ask(path, body) {
  const post = body && { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(`/api/${path}`, { ...post, signal: AbortSignal.timeout(PATIENCE_MS) }).catch(() => {
    throw new Error("the station does not answer");
  });
  if (!response.ok) throw new Error(await response.text());
  return body ? null : response.json();
}

function onSubmit(form, act) {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    act($("input", form));
  });
}

function take(input) {
  const text = input.value;
  input.value = "";
  return text;
}

const badge = (verdict) => make("b", `badge ${verdict}`, `${LOOKS[verdict][1]} ${LOOKS[verdict][0]}`);
const clock = (seconds) => new Date(seconds * 1000).toLocaleString();
const bin = (unit) => (unit.verdict === "fail" && unit.bin_name !== "fail" ? `Bin ${unit.hard_bin}: ${unit.bin_name}` : `Bin ${unit.hard_bin}`);

function addCard(site, several) {
  const card = $("#site").content.firstElementChild.cloneNode(true);
  const act = async (path, body, failure) => {
    try {
      await ask(path, { site, ...body });
      show($(".refused", card), "");
    } catch (error) {
      show($(".refused", card), `${failure}: ${error.message}`);
      // The part may be in any socket, under the verdict of the one before it.
      if (path === "scan") for (const other of cards.values()) other.doubted = other.site.unit?.key;
    }
    await refresh();
  };
  card.id = `site-${site}`;
  $(".name", card).textContent = several ? `Site ${site}` : "Serial";
  // The field is never disabled: waking in the middle of a scan, it would take half a serial.
  onSubmit($(".scan", card), (input) => {
    const serial = take(input);
    if (serial.trim()) act("scan", { serial }, `${serial} was NOT tested`);
  });
  onSubmit($(".prompt", card), (input) => {
    if (card.site.question) act("answer", { question: card.site.question.id, text: take(input) }, "Not answered");
    if (several) {
      document.activeElement.blur();
      aim();
    }
  });
  if (several) $(".prompt input", card).placeholder = "Click here to answer";
  $(".prompt input", card).onfocus = () => (answeringUntil = performance.now() + ANSWER_MS);
  $(".abort", card).onclick = () => act("abort", {}, "Not aborted");
  $(".resume", card).onclick = () => act("resume", {}, "Not resumed");
  $(".history", card).onclick = () => openHistory(card.site.serial);
  $("#sites").append(card);
  cards.set(site, card);
  return card;
}

function drawSite(card, site, simulated) {
  const { unit, question } = site;
  const testing = site.phase === "testing";
  const state = question ? "asking" : unit ? unit.verdict : site.phase;
  const [word, , shape, advice] = LOOKS[state];
  if (site.phase === "ready" && card.site?.phase !== "ready") answeringUntil = 0; // a scan for it is due
  card.site = site;
  card.classList.toggle("doubted", Boolean(unit) && card.doubted === unit.key);
  card.dataset.state = state;
  $(".panel", card).className = `panel ${state}${simulated ? " simulated" : ""}`;
  $(".word", card).style.setProperty("--letters", word.length + (shape ? 2 : 0));
  $(".word path", card).setAttribute("d", shape);
  show($(".word span", card), word);
  show($(".serial", card), unit || testing ? site.serial + (site.attempt > 1 ? ` · attempt ${site.attempt}` : "") : "");
  const step = site.aborting ? "Switching off" : site.test.replace(/.*?::(test_)?/, "") || "Starting";
  show($(".advice", card), testing ? `Leave the part in the socket.\n${step}` : advice || bin(unit));
  Object.assign($("progress", card), { hidden: !testing, max: site.planned || 1, value: site.done });

  const offline = site.phase === "offline";
  $(".halt", card).hidden = !(offline || site.stopped);
  show($(".halt b", card), offline ? "SITE OFFLINE" : "LINE STOPPED");
  show($(".halt span", card), offline ? site.trouble : site.stopped);
  show($(".resume", card), offline ? "Restart the site" : "Resume the line");

  $(".prompt", card).hidden = !question;
  if (question) show($(".prompt span", card), question.text);
  else $(".prompt input", card).value = "";
  show($(".reason", card), unit && !(unit.verdict === "fail" && site.wrong.length) ? unit.reason : "");
  $(".wrong", card).hidden = !site.wrong.length;
  fill($("tbody", card), site.wrong, (check) =>
    make(
      "tr",
      "",
      make("td", "", make("b", "", check.id), check.outcome === "fail" ? "" : ` (${check.outcome})`, make("small", "", check.conditions)),
      make("td", "", make("b", "", check.value)),
      make("td", "", check.limits),
    ),
  );
  $(".abort", card).hidden = !testing;
  $(".history", card).hidden = $(".report", card).hidden = !unit;
  if (unit) $(".report", card).href = `/report/${unit.key}`;
}

function drawTally(tally) {
  for (const [id, figure] of [["#first-pass", tally.first_pass], ["#final", tally.final]]) {
    show($(id), figure.percent);
    show($(`${id}-parts`), `${figure.passed} of ${figure.parts} parts`);
  }
  const counts = Object.keys(LOOKS).filter((verdict) => tally.verdicts[verdict]);
  show($("#verdicts"), counts.map((verdict) => `${tally.verdicts[verdict]} ${verdict}`).join(" · "));
  $("#pareto").hidden = !tally.failures.length;
  fill($("#failures"), tally.failures, ([id, units]) => {
    const row = make("li", "", make("span", "", id), make("i", ""), make("b", "", String(units)));
    row.style.setProperty("--share", units / tally.failures[0][1]);
    return row;
  });
  fill($("#recent"), tally.recent, (unit) => {
    const remark = [unit.attempt > 1 && "retest", unit.failed, cards.size > 1 && `site ${unit.site}`];
    const button = make("button", "", badge(unit.verdict), make("span", "", unit.serial), make("small", "", remark.filter(Boolean).join(" · ")));
    button.onclick = () => openHistory(unit.serial);
    return make("li", "", button);
  });
}

function draw(state) {
  document.title = `${state.simulated ? "SIMULATED: " : ""}${state.plan} · hil station`;
  $("#simulated").hidden = !state.simulated;
  show($("#plan"), state.plan);
  const facts = { Lot: state.lot || "none", Station: state.station, Tests: state.selection, Operator: state.operator };
  const given = Object.entries(facts).filter(([, value]) => value);
  fill($("#facts"), given, ([name, value]) => make("div", "", make("dt", "", name), make("dd", "", value)));
  for (const site of state.sites) {
    drawSite(cards.get(site.number) || addCard(site.number, state.sites.length > 1), site, state.simulated);
  }
  drawTally(state.tally);
  $("#warnings").hidden = !state.notices.length;
  fill($("#notices"), state.notices, (text) => make("li", "", text));
  if (!(document.activeElement.matches("input") && document.activeElement.value)) aim();
}

// A scanner types wherever the focus is, so it belongs on a free site. A single site's question takes it by itself.
// With several sites, the operator must go to a question, or else a scan for another site would answer it.
function aim() {
  if ($("#history").open) return;
  const all = [...cards.values()];
  const here = document.activeElement;
  const asking = all.filter((card) => card.site.question).map((card) => $(".prompt input", card));
  const free = all.filter(({ site }) => site.phase === "ready" && !site.stopped).map((card) => $(".scan input", card));
  let wanted = free.length ? free : all.map((card) => $(".scan input", card));
  const answering = asking.includes(here) && performance.now() < answeringUntil;
  if (answering || (asking.length && all.length === 1)) wanted = asking;
  const tabbedTo = here.matches("button:focus-visible, a:focus-visible");
  if (!wanted.includes(here) && !tabbedTo) wanted[0]?.focus({ preventScroll: true });
}

document.addEventListener("keydown", (event) => {
  if (event.key.length !== 1 || event.key === " " || event.ctrlKey || event.metaKey) return;
  // Otherwise the Enter that ends a scan would press whichever button has the focus.
  if (!event.target.matches("input") && !$("#history").open) {
    event.target.blur();
    aim();
  }
});

let asked = 0;
let shown = 0;
async function refresh() {
  const number = ++asked;
  const state = await ask("state").catch((error) => error);
  if (number < shown) return; // overtaken by a later reply
  shown = number;
  // An old verdict must not pass for the present one.
  const lost = state instanceof Error;
  document.body.classList.toggle("lost", lost);
  show($("#lost"), lost ? `NO CONNECTION: ${state.message}` : "");
  if (!lost) draw(state);
}

async function openHistory(serial) {
  if (!$("#history").open) $("#history").showModal();
  $("#search input").value = serial;
  $("#search input").select();
  try {
    const units = serial.trim() ? await ask(`history?${new URLSearchParams({ serial })}`) : [];
    show($("#history-message"), serial.trim() && !units.length ? `${serial} has not been tested here.` : "");
    $("#attempts").replaceChildren(...units.reverse().map(drawAttempt));
  } catch (error) {
    show($("#history-message"), error.message);
    $("#attempts").replaceChildren();
  }
}

function drawAttempt(unit) {
  const facts = [clock(unit.started), unit.lot && `lot ${unit.lot}`, `site ${unit.site}`, unit.hard_bin && bin(unit), unit.simulated && "SIMULATED"];
  const report = Object.assign(make("a", "", "Report"), { href: `/report/${unit.key}`, target: "_blank" });
  const input = Object.assign(make("input", ""), { placeholder: "Add a note", ariaLabel: "Note", required: true });
  const form = make("form", "note", input, make("button", "", "Save"));
  onSubmit(form, () =>
    ask("note", { key: unit.key, text: input.value }).then(
      () => openHistory(unit.serial),
      (error) => show($("#history-message"), `The note was not saved: ${error.message}`),
    ),
  );
  const notes = unit.notes.map((note) => make("blockquote", "", make("span", "", note.text), make("small", "", `${note.operator} ${clock(note.time)}`)));
  const head = make("div", "", badge(unit.verdict), make("span", "", facts.filter(Boolean).join(" · ")), report);
  return make("li", "", head, make("p", "", unit.reason), ...notes, form);
}

$("#find").onclick = () => openHistory("");
$("#close").onclick = () => $("#history").close();
onSubmit($("#search"), (input) => openHistory(input.value));

(async function poll() {
  await refresh().finally(() => setTimeout(poll, POLL_MS));
})();
