import { byId, svg, word } from "./dom.js";

const WIDTH = 1000;
const MARGIN = 40;
const BUSY = 0.7;

export const roleClass = (leg) => word(leg.role).replace(/.*_/, "");

export class NetworkMap {
  constructor(network, positions, onLink) {
    this.network = network;
    const height = this.place(positions);
    this.shapes = this.bend();
    this.links = network.links.map((link) => svg("path", { d: this.shapes.get(link.id) }));
    this.targets = network.links.map((link) => {
      const attributes = { class: "target", d: this.shapes.get(link.id), onclick: () => onLink(link.id) };
      return svg("path", attributes, svg("title", {}, link.id));
    });
    this.nodes = new Map(
      [...this.at].map(([id, [cx, cy]]) => [id, svg("circle", { cx, cy, r: 3.5 }, svg("title", {}, id))]),
    );
    this.routes = svg("g");
    byId("map").setAttribute("viewBox", `${-MARGIN} ${-MARGIN} ${WIDTH + 2 * MARGIN} ${height + 2 * MARGIN}`);
    byId("map").replaceChildren(
      ...this.links, ...this.targets, ...this.nodes.values(), ...this.labels(), this.routes,
    );
  }

  /** Scale the positions into the drawing, and return its height. */
  place(positions) {
    const [xs, ys] = [0, 1].map((axis) => Object.values(positions).map((at) => at[axis]));
    const [left, top] = [Math.min(...xs), Math.min(...ys)];
    const [wide, high] = [Math.max(...xs) - left, Math.max(...ys) - top];
    const scale = WIDTH / (Math.max(wide, high * 1.6) || 1);
    const shift = (WIDTH - wide * scale) / 2;
    this.at = new Map(
      Object.entries(positions).map(([id, [x, y]]) => [id, [shift + (x - left) * scale, (y - top) * scale]]),
    );
    return high * scale;
  }

  /** Parallel links bow out, so that each can be seen and picked. */
  bend() {
    const seen = new Map();
    return new Map(this.network.links.map((link) => {
      const ends = [link.a, link.b].sort();
      const rank = seen.get(String(ends)) ?? 0;
      seen.set(String(ends), rank + 1);
      const [[x1, y1], [x2, y2]] = ends.map((id) => this.at.get(id));
      const bow = (24 * Math.ceil(rank / 2) * (-1) ** rank) / (Math.hypot(x2 - x1, y2 - y1) || 1);
      const middle = [(x1 + x2) / 2 - bow * (y2 - y1), (y1 + y2) / 2 + bow * (x2 - x1)];
      return [link.id, `M${x1} ${y1}Q${middle} ${x2} ${y2}`];
    }));
  }

  /** As many names as fit without touching. */
  labels() {
    const boxes = [];
    return [...this.at].flatMap(([id, [x, y]]) => {
      const half = 3 * id.length;
      if (boxes.some((box) => Math.abs(box.x - x) < box.half + half && Math.abs(box.y - y) < 13)) return [];
      boxes.push({ x, y, half });
      return svg("text", { x, y: y - 8 }, id);
    });
  }

  colour(use, status) {
    const [down, drained] = [new Set(status.down_links), new Set(status.drained_links)];
    this.network.links.forEach(({ id }, index) => {
      const load = use[index] > BUSY ? "busy" : use[index] ? "lit" : "idle";
      this.links[index].setAttribute("class", down.has(id) ? "down" : drained.has(id) ? "drained" : load);
      this.links[index].setAttribute("stroke-width", down.has(id) ? 4 : 1.5 + 5 * use[index]);
    });
    for (const [id, circle] of this.nodes) circle.classList.toggle("down", Object.hasOwn(status.device_problems, id));
  }

  /** Draw the legs and regenerators of some connections, or mark one link. */
  highlight({ connections = [], lightpaths = [], link }) {
    this.network.links.forEach(({ id }, index) => this.targets[index].classList.toggle("chosen", id === link));
    const segments = new Map(lightpaths.map((each) => [each.id, each.segments]));
    const [lines, marks] = [[], []];
    for (const leg of connections.flatMap((each) => each.legs).reverse()) {
      const style = `route ${roleClass(leg)}`;
      for (const name of leg.lightpaths) {
        segments.get(name).forEach((segment, index) => {
          for (const id of segment.links) {
            if (!this.isDown(id)) lines.push(svg("path", { class: style, d: this.shapes.get(id) }));
          }
          const [x, y] = this.at.get(segment.nodes[0]);
          if (index) marks.push(svg("rect", { class: style, x: x - 7, y: y - 7, width: 14, height: 14, rx: 3 }));
        });
      }
    }
    for (const id of new Set(connections.flatMap(({ spec }) => [spec.source, spec.destination]))) {
      const [cx, cy] = this.at.get(id);
      marks.push(svg("circle", { class: "route working", cx, cy, r: 7 }));
      marks.push(svg("text", { class: "route", x: cx, y: cy + 24 }, id));
    }
    this.routes.replaceChildren(...lines, ...marks);
  }

  isDown(link) {
    return this.links[this.network.links.findIndex(({ id }) => id === link)].classList.contains("down");
  }
}
