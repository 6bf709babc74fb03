// The panel under the map. Each function returns its children.

import { badge, html, number, svg, word } from "./dom.js";
import { roleClass } from "./map.js";

const BAND_START_THZ = 191.325;
const MODE_COLOURS = ["working", "backup", "restoration", "busy", "lit"];

const action = (text, onclick) => html("button", { onclick, "data-key": "action" }, text);

function table(heads, rows) {
  const line = (tag) => (cells) => html("tr", {}, cells.map((cell) => html(tag, {}, cell)));
  return html("table", {}, line("th")(heads), rows.map(line("td")));
}

/** The nodes of a leg in order, with a square before each regenerator. */
function route(chain, source) {
  const nodes = [];
  for (const { segments } of chain) {
    const along = segments.flatMap((each, index) =>
      (index ? [`■\u00a0${each.nodes[0]}`, ...each.nodes.slice(1)] : each.nodes).slice(0, -1));
    along.push(segments.at(-1).nodes.at(-1));
    if (along.at(-1) === (nodes.pop() ?? source)) along.reverse();
    nodes.push(...along);
  }
  return nodes.join(" › ");
}

/** The thinnest margin along a leg, if signal quality limits any of its modes. */
function margin(chain) {
  const rated = chain.flatMap((each) => each.segments).filter((each) => "margin_db" in each);
  const [worst] = rated.sort((a, b) => a.margin_db - b.margin_db);
  if (!worst) return "";
  return `${worst.margin_db.toFixed(1)} dB (${worst.estimated ? "estimated " : ""}GSNR ${worst.gsnr_db.toFixed(1)})`;
}

/** The frequencies of each band. Slots are numbered band after band. */
function bandRanges({ bands, slots, slot_ghz }) {
  let first = 0;
  return (bands.length ? bands : [{ id: "C", start_thz: BAND_START_THZ, slots }]).map((band) => ({
    ...band,
    first: (first += band.slots) - band.slots,
    end_thz: band.start_thz + (band.slots * slot_ghz) / 1000,
  }));
}

export function connectionDetails({ connection, lightpaths, added_cost }, onDelete) {
  const { spec, legs } = connection;
  const known = new Map(lightpaths.map((each) => [each.id, each]));
  const planned = connection.state === "STATE_PLANNED";
  const facts = [
    `${spec.source} to ${spec.destination}`,
    planned ? `${number(spec.gbps)} Gb/s` : `${number(connection.delivered_gbps)} of ${number(spec.gbps)} Gb/s`,
    `${number(connection.guaranteed_gbps)} Gb/s guaranteed`,
    ...(planned ? [`adds a cost of ${number(added_cost)}`] : []),
  ];
  const rated = Boolean(margin(lightpaths));
  const rows = legs.map((leg) => {
    const chain = leg.lightpaths.map((name) => known.get(name));
    return [
      badge(roleClass(leg), word(leg.role) + (leg.active ? ", in use" : "")),
      number(leg.gbps + leg.extra_gbps),
      [...new Set(chain.map((each) => each.mode))].join(", "),
      ...(rated ? [margin(chain)] : []),
      route(chain, spec.source),
    ];
  });
  return [
    html("h2", {}, planned ? "Preview" : connection.id, badge(word(connection.state)),
      !planned && !connection.von && action("Delete", onDelete)),
    html("p", {}, facts.join(" · ")),
    table(["Leg", "Gb/s", "Mode", ...(rated ? ["Margin"] : []), "Route (■ is a regenerator)"], rows),
  ];
}

export function vonDetails({ von, connections }) {
  const rows = von.spec.links.map((link, index) => [
    badge(word(connections[index].state)),
    `${link.a} – ${link.b}`,
    `${number(connections[index].delivered_gbps)} of ${number(link.gbps)}`,
    `${von.hosts[link.a]} – ${von.hosts[link.b]}`,
  ]);
  return [html("h2", {}, von.id, badge(word(von.state))), table(["State", "Link", "Gb/s", "Hosts"], rows)];
}

export function linkDetails(network, link, channels, down, onBench) {
  const colour = (mode) => MODE_COLOURS[network.modes.findIndex(({ id }) => id === mode) % MODE_COLOURS.length];
  const block = (first, slots, kind, title) =>
    svg("rect", { x: first + 0.1, width: slots - 0.2, height: 1, class: kind }, svg("title", {}, title));
  const bands = bandRanges(network);
  const thz = (value) => `${value.toFixed(3)} THz`;
  const span = (band) => `${band.id}: ${band.start_thz.toFixed(3)}–${thz(band.end_thz)}`;
  const [left, right] = bands.length > 1
    ? [span(bands[0]), bands.slice(1).map(span).join(" · ")] : [thz(bands[0].start_thz), thz(bands[0].end_thz)];
  const lacking = bands.filter((band) => link.bands.length && !link.bands.includes(band.id));
  const shape = { class: "spectrum", viewBox: `0 0 ${network.slots} 1`, preserveAspectRatio: "none" };
  return [
    html("h2", {}, link.id, down ? badge("down") : badge("active", "up"),
      onBench && action(down ? "Repair fibre" : "Cut fibre", () => onBench(down ? "repair" : "cut"))),
    html("p", {}, `${number(link.km)} km · ${channels.length} lightpaths`),
    svg("svg", { ...shape, role: "img", "aria-label": "Spectrum" },
      link.reserved.map((span) => block(span.first_slot, span.slots, "idle", "Reserved")),
      lacking.map((band) => block(band.first, band.slots, "idle", `No ${band.id} band`)),
      channels.map((each) => block(each.first, each.slots, colour(each.mode), `${each.id}, ${each.mode}`))),
    html("p", { class: "ends" }, html("span", {}, left),
      html("span", {}, [...new Set(channels.map((each) => each.mode))].map((mode) => badge(colour(mode), mode))),
      html("span", {}, right)),
  ];
}
