// What a failure would cost, as a table and on the map.

import { call } from "./api.js";
import { badge, button, counted, heading, html, number, table } from "./dom.js";

const DRAWN = 40;
const LISTED = 200;
const OUTCOMES = { lost: "loses bandwidth", dips: "dips until restored", whole: "stays whole" };

function outcome(loss) {
  if (loss.restored_gbps < loss.requested_gbps || loss.restored_ghz < loss.requested_ghz) return "lost";
  return loss.protected_gbps < loss.requested_gbps || loss.requested_ghz ? "dips" : "whole";
}

/** The failure with a link or a node added, or taken out if it is in there already. */
export function toggled({ links = [], nodes = [] } = {}, { link, node }) {
  const toggle = (ids, id) => (ids.includes(id) ? ids.filter((each) => each !== id) : [...ids, id].filter(Boolean));
  return { links: toggle(links, link), nodes: toggle(nodes, node) };
}

/** Ask the controller, and fetch the routes of those that are hit worst. */
export async function ask(failure) {
  const { impact, losses } = await call("WhatIf", { failure });
  const rank = (loss) => Object.keys(OUTCOMES).indexOf(outcome(loss));
  losses.sort((a, b) => rank(a) - rank(b));
  const replies = await Promise.allSettled(losses.slice(0, DRAWN).map((loss) => call("GetConnection", { id: loss.connection })));
  return { failure, impact, losses, drawn: replies.flatMap((each) => each.value ?? []) };
}

export function onTheMap({ failure, losses, drawn }) {
  const outcomes = new Map(losses.map((loss) => [loss.connection, outcome(loss)]));
  return {
    failure,
    connections: drawn.map((each) => each.connection),
    lightpaths: drawn.flatMap((each) => each.lightpaths),
    styleOf: ({ id }, leg) => leg.role === "ROLE_WORKING" && outcomes.get(id),
  };
}

export function whatIfDetails(view, { failure, impact, losses }) {
  const parts = [...failure.links, ...failure.nodes];
  const rows = losses.slice(0, LISTED).map((loss) => [
    badge(outcome(loss), OUTCOMES[outcome(loss)]),
    button(loss.connection, () => view.select({ connection: loss.connection }), { class: "link" }),
    ...(loss.requested_ghz
      ? [`${number(loss.requested_ghz)} GHz`, "–", "–", `${number(loss.restored_ghz)} GHz`]
      : [loss.requested_gbps, loss.owed_gbps, loss.protected_gbps, loss.restored_gbps].map(number)),
  ]);
  const summary = [
    `${counted(losses.length, "service")} on it`,
    `${number(impact.lost_gbps)} Gb/s lost until restoration`,
    `${counted(impact.guarantees_broken, "guarantee")} broken`,
    ...(losses.length > DRAWN ? [`the map shows the worst ${DRAWN}`] : []),
  ];
  return [
    heading(`What if ${parts.join(" and ")} ${parts.length > 1 ? "fail" : "fails"}`, [], [
      button("Ask again", () => view.suppose({})),
      button("Done", () => view.select({})),
    ]),
    html("p", {}, `${summary.join(" · ")}. Click more links or nodes on the map to fail them too.`),
    rows.length > 0 && table(["Outcome", "Service", "Gb/s", "Owed", "After protection", "After restoration"], rows),
  ];
}
