// The lists beside the map. Each returns at most a screenful or two, however large the state.

import { call } from "./api.js";
import { badge, html, number, word } from "./dom.js";

const SHOWN = 200;

const matching = (search, items, text) =>
  items.filter((item) => text(item).toLowerCase().includes(search.toLowerCase()));

function row({ key, title, mark, left, right, pick }) {
  const cells = [html("b", {}, title), mark, html("small", {}, left), html("small", {}, right)];
  return html("li", {}, pick ? html("button", { onclick: pick, "data-key": key }, cells) : html("div", {}, cells));
}

function rows(items, describe, more = false) {
  const note = (text) => html("li", {}, html("p", {}, html("small", {}, text), html("span")));
  const found = items.slice(0, SHOWN).map((item) => row(describe(item)));
  if (more || items.length > SHOWN) found.push(note(`These are the first ${SHOWN}. Search to narrow them.`));
  return found.length ? found : [note("Nothing here.")];
}

export const lists = {
  async services({ search, select }) {
    const reply = await call("ListConnections", { search, page_size: SHOWN });
    return rows(reply.connections, ({ id, spec, state, delivered_gbps }) => ({
      key: id,
      title: id,
      mark: badge(word(state)),
      left: `${spec.source} – ${spec.destination}`,
      right: `${number(delivered_gbps)} Gb/s · ${number(100 * (spec.protection?.ratio ?? 0))}%`,
      pick: () => select({ connection: id }),
    }), reply.next_page_token);
  },

  async vons({ search, select }) {
    const vons = [];
    for (let token = ""; token !== undefined && vons.length <= SHOWN;) {
      const reply = await call("ListVons", { page_size: 1000, page_token: token });
      vons.push(...matching(search, reply.vons, (von) => `${von.id} ${Object.values(von.hosts)}`));
      token = reply.next_page_token || undefined;
    }
    return rows(vons, (von) => ({
      key: von.id,
      title: von.id,
      mark: badge(word(von.state)),
      left: Object.values(von.hosts).join(", "),
      right: `${von.connections.length} links`,
      pick: () => select({ von: von.id }),
    }));
  },

  links({ search, select, network, status, use }) {
    const links = network.links.map((link, index) => ({ ...link, use: use[index], down: status.down_links.includes(link.id) }));
    links.sort((a, b) => b.down - a.down || b.use - a.use);
    return rows(matching(search, links, (link) => `${link.id} ${link.a} ${link.b}`), (link) => ({
      key: link.id,
      title: link.id,
      mark: link.down ? badge("down") : badge("active", "up"),
      left: `${number(link.km)} km`,
      right: `${Math.round(100 * link.use)}% full`,
      pick: () => select({ link: link.id }),
    }));
  },

  async events({ search }) {
    const { events } = await call("ListEvents", { page_size: search ? 1000 : SHOWN });
    return rows(matching(search, events, (e) => `${e.subject} ${e.message} ${e.actor}`), (event) => ({
      title: event.subject || "Network",
      mark: badge(event.kind === "EVENT_KIND_LINK_DOWN" ? "down" : "", word(event.kind)),
      left: event.message + (event.actor && `, by ${event.actor}`),
      right: new Date(event.time).toLocaleTimeString(),
    }));
  },
};
