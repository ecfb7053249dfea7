// This file polls the server's totals, keeps their history, and shows the differences.

const POLL_MS = 1000;
const HISTORY_MS = 15 * 60_000;
const RECENT_MS = 5000; // what the figures in words and legends cover
const MAX_POINTS = 150; // of a line
const SAMPLE_SECONDS = 3;
const MIN_SAMPLED = 200; // the lookups of sampled keys that a forecast needs

// periodBetween returns by how much each total grew between two readings of a cache.
function periodBetween(from, to) {
  const period = { end: to.time, seconds: (to.time - from.time) / 1000 };
  for (const name in to.Stats) period[name] = to.Stats[name] - from.Stats[name];
  return { ...period, Loading: to.Stats.Loading, lookups: period.Hits + period.Misses };
}

const perSecond = (name) => (period) => period[name] / period.seconds;
const shareOfLookups = (name) => (period) => Math.min(period[name] / period.lookups, 1);

const CHARTS = [
  { title: "Hit ratio", isShare: true, series: [
    { label: "hits", colour: "blue", value: shareOfLookups("Hits") },
    { label: "stale hits", colour: "orange", value: shareOfLookups("StaleHits") },
    { label: "remembered misses", colour: "purple", value: shareOfLookups("Remembered") },
  ] },
  { title: "Loads a second", series: [
    { label: "all", colour: "blue", value: perSecond("Loads") },
    { label: "failed", colour: "red", value: perSecond("LoadErrors") },
    { label: "abandoned", colour: "orange", value: perSecond("LoadsAbandoned") },
    { label: "refreshes", colour: "green", value: perSecond("Refreshes") },
  ] },
  { title: "Loaders running", series: [
    { label: "running", colour: "blue", value: (period) => period.Loading },
  ] },
  { title: "Entries that leave, a second", series: [
    { label: "evicted", colour: "blue", value: perSecond("Evictions") },
    { label: "expired", colour: "green", value: perSecond("Expirations") },
    { label: "removed", colour: "orange", value: perSecond("Removals") },
    { label: "rejected", colour: "red", value: perSecond("Rejections") },
  ] },
];

// verdict says in a sentence or two what the hit ratios at ¼, ½, 1, 2 and 4 times the capacity mean.
function verdict([, half, now, twice, fourTimes], time) {
  const saved = (ratio) => (ratio - now) / (1 - now); // the share of the misses
  const helps = (ratio) => ratio - now >= 0.01 || (ratio - now >= 0.001 && saved(ratio) >= 0.2);
  const gain = (ratio) => `would have hit ${percent(ratio)} instead of ${percent(now)} over the last ${time}, ` +
    `with ${Math.round(100 * saved(ratio))}% fewer misses.`;
  if (helps(twice)) return `More room would help. Twice the capacity ${gain(twice)}`;
  if (helps(fourTimes)) return `Only much more room would help. Four times the capacity ${gain(fourTimes)}`;
  return `More room would not help. Over the last ${time} the cache hit ${percent(now)}, and four times the ` +
    `capacity would have hit ${percent(fourTimes)}. Half would have hit ${percent(half)}.`;
}

// ask returns the text of the server's answer to a query, or throws its message.
async function ask(query, seconds = 0) {
  const signal = AbortSignal.timeout(1000 * (seconds + 10));
  const response = await fetch(`?${new URLSearchParams(query)}`, { signal }).catch(() => {
    throw new Error("The server does not answer.");
  });
  const text = await response.text();
  if (!response.ok) throw new Error(text.trim().slice(0, 1000) || `The server answered ${response.status}.`);
  return text;
}

// setText leaves text that has not changed alone, so that it stays selected.
function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

// A Card is one cache's part of the page, and its row in the overview.
class Card {
  constructor({ ID, Name, Stats, FindsKeys }) {
    this.id = ID;
    this.history = [];
    this.node = document.querySelector("#card").content.firstElementChild.cloneNode(true);
    this.node.id = ID;
    const name = Name || "(no name)";
    this.find("h2").textContent = name;
    this.row = element("tr", {}, element("td", {}, element("a", { href: `#${ID}` }, name)));
    this.cells = [1, 2, 3, 4].map(() => this.row.insertCell());

    this.find(".no-stats").hidden = !!Stats;
    this.find(".charts").hidden = this.find(".hot").hidden = !Stats;
    this.charts = CHARTS.map((chart) => {
      const svg = shape("svg", { role: "img", "aria-label": chart.title });
      const legend = chart.series.map((series) => element("span", { class: series.colour }));
      this.find(".charts").append(
        element("div", {}, element("h3", {}, chart.title), svg, element("p", { class: "legend" }, ...legend)));
      return { chart, svg, legend };
    });

    this.find(".hot button").onclick = () => this.answer(".hot", "Sampling…", () => this.hotKeys());
    this.find("form").onsubmit = (event) => {
      event.preventDefault();
      this.answer(".lookup", "", () => ask({ get: "key", cache: ID, key: this.find("input").value }));
    };
    if (!FindsKeys) {
      this.find("form").replaceWith(element("p", { class: "note" }, "Give debugpage.Add a parseKey to look keys up."));
    }
  }

  find(selector) {
    return this.node.querySelector(selector);
  }

  // answer shows in a panel what a request gives, or its error.
  async answer(panel, meanwhile, request) {
    const [button, answer] = [this.find(`${panel} button`), this.find(`${panel} .answer`)];
    button.disabled = true;
    answer.classList.remove("failed");
    answer.replaceChildren(meanwhile);
    try {
      answer.replaceChildren(await request());
    } catch (error) {
      answer.classList.add("failed");
      answer.replaceChildren(error.message);
    }
    button.disabled = false;
  }

  async hotKeys() {
    const { Keys } = JSON.parse(await ask({ get: "hot", cache: this.id, seconds: SAMPLE_SECONDS }, SAMPLE_SECONDS));
    if (!Keys) return `No key was looked up in those ${SAMPLE_SECONDS} seconds.`;
    const row = (tag, ...cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
    return element("table", {},
      element("thead", {}, row("th", "Key", "Hits", "Misses")),
      element("tbody", {}, ...Keys.map((hot) => row("td", hot.Key, count(hot.Hits), count(hot.Misses)))));
  }

  add(figures, time) {
    if (this.history.at(-1)?.time >= time) this.history = []; // the server's clock has been set back
    this.history.push({ ...figures, time });
    while (this.history[0].time < time - HISTORY_MS) this.history.shift();
  }

  draw() {
    const now = this.history.at(-1);
    const full = now.Capacity ? percent(now.Weight / now.Capacity) : "–";
    const summary = [
      `${count(now.Len)} ${now.Len === 1 ? "entry" : "entries"}`,
      now.Capacity ? `${full} of a capacity of ${count(now.Capacity)}` : "unbounded",
    ];
    let overview = ["–", "–", "–"];
    if (now.Stats) {
      const from = this.history.findLast((old) => old.time <= now.time - RECENT_MS) ?? this.history[0];
      const recent = periodBetween(from, now);
      const rate = recent.lookups / recent.seconds;
      overview = [percent(recent.Hits / recent.lookups), count(rate), count(recent.Loading)];
      if (recent.seconds) summary.push(`${count(rate)} lookups a second`);
      if (recent.Loads) summary.push(`${duration(recent.LoadTime / recent.Loads / 1e6)} for a load`);
      summary.push(`${percent(now.Stats.Hits / (now.Stats.Hits + now.Stats.Misses))} hits since it was made`);
      if (!now.Stats.Hits && !now.Stats.Misses) summary.splice(2, 3, "no lookups yet");
      this.drawCharts(recent);
    }
    setText(this.find(".summary"), summary.join(" · "));
    [...overview, full].forEach((text, i) => setText(this.cells[i], text));
    this.drawForecast();
  }

  drawCharts(recent) {
    const { history } = this;
    const stride = Math.ceil(history.length / MAX_POINTS);
    const periods = [];
    for (let i = history.length - 1; i >= stride; i -= stride) periods.unshift(periodBetween(history[i - stride], history[i]));
    const span = Math.max(history.at(-1).time - history[0].time, 10_000);
    for (const { chart, svg, legend } of this.charts) {
      drawOverTime(svg, chart, periods, span);
      const format = chart.isShare ? percent : count;
      chart.series.forEach((series, i) => setText(legend[i], `${series.label} ${format(series.value(recent))}`));
    }
  }

  // drawForecast covers the history back to when the capacity was last very different.
  drawForecast() {
    const now = this.history.at(-1);
    const differs = (old) => !old.Forecast || Math.abs(Math.log2(old.Capacity / now.Capacity)) > 0.25;
    const from = this.history[this.history.findLastIndex(differs) + 1];
    const lookups = from ? now.Forecast.Lookups - from.Forecast.Lookups : 0;
    const ready = lookups * now.Forecast?.Rate >= MIN_SAMPLED;
    const [svg, sentence] = [this.find(".forecast svg"), this.find(".verdict")];
    svg.toggleAttribute("hidden", !ready);
    sentence.classList.toggle("note", !ready);
    if (!ready) {
      const needed = count(MIN_SAMPLED / now.Forecast?.Rate);
      setText(sentence, now.NoForecast || `It is too soon to tell. That takes about ${needed} lookups, and the page has seen ${count(lookups)}.`);
      return;
    }
    const ratios = now.Forecast.Hits.map((hits, i) => Math.min(Math.max((hits - from.Forecast.Hits[i]) / lookups, 0), 1));
    setText(sentence, verdict(ratios, duration(now.time - from.time)));
    drawForecast(svg, ratios, now.Capacity);
  }
}

let cards = new Map(); // by ID, in the server's order

// show adds a reading to the cards, and makes or removes cards for the caches that have come or gone.
function show({ Time, Caches }) {
  const before = cards;
  cards = new Map(Caches.map((figures) => [figures.ID, before.get(figures.ID) ?? new Card(figures)]));
  for (const [id, card] of before) {
    if (!cards.has(id)) [card.node, card.row].forEach((node) => node.remove());
  }
  const [main, rows] = [document.querySelector("main"), document.querySelector("#overview tbody")];
  Caches.forEach((figures, i) => {
    const card = cards.get(figures.ID);
    if (!card.node.isConnected) { // the others stay in place, and so keep the focus
      main.insertBefore(card.node, main.children[i] ?? null);
      rows.insertBefore(card.row, rows.children[i] ?? null);
    }
    card.add(figures, Time);
  });
  document.querySelector("#empty").hidden = cards.size > 0;
  document.querySelector("#overview").hidden = cards.size < 2;
  setStatus(`Live. Charts cover up to ${HISTORY_MS / 60_000} minutes, and figures the last ${RECENT_MS / 1000} seconds.`, false);
  drawAll();
}

function drawAll() {
  if (!document.hidden) cards.forEach((card) => card.draw());
}

function setStatus(text, failed) {
  setText(document.querySelector("#status"), text);
  document.querySelector("#status").classList.toggle("failed", failed);
  document.body.classList.toggle("offline", failed);
}

async function poll() {
  try {
    show(JSON.parse(await ask({ get: "reading" })));
  } catch (error) {
    setStatus(`These figures are old, and the page keeps trying. ${error.message}`, true);
  }
  setTimeout(poll, POLL_MS);
}

addEventListener("resize", drawAll);
document.addEventListener("visibilitychange", drawAll);
show(JSON.parse(document.querySelector("#first-reading").textContent));
setTimeout(poll, POLL_MS);
