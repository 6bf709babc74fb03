// Zooms and pans a drawing by wheel, drag, pinch, keys and buttons.

const MAX_ZOOM = 400;
const STEP = 1.6;
const MARGIN_PX = 44;
const KEY_PAN_PX = 80;
// A press that moves further than this is a drag, and picks nothing.
const DRAG_PX = 4;

export class Viewport {
  /** `onChange` is called, at most once a frame, when `toScreen` gives other answers. */
  constructor(element, onChange) {
    this.element = element;
    this.onChange = onChange;
    this.pointers = new Map();
    this.show(1, 1);
    new ResizeObserver(() => this.changed()).observe(element);
    element.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.zoomBy(STEP ** (-event.deltaY / (event.deltaMode ? 3 : 120)), this.within(event));
    }, { passive: false });
    element.onpointerdown = (event) => {
      this.pointers.set(event.pointerId, this.within(event));
      this.dragging = false;
    };
    element.onpointermove = (event) => this.move(event);
    element.onpointerup = element.onpointercancel = element.onpointerleave = (event) =>
      this.pointers.delete(event.pointerId);
    element.onkeydown = (event) => this.press(event);
  }

  /** Show the whole of a drawing of this size. */
  show(width = this.width, height = this.height) {
    Object.assign(this, { width, height, zoom: 1, centre: [width / 2, height / 2] });
    this.changed();
  }

  zoomIn = () => this.zoomBy(STEP);
  zoomOut = () => this.zoomBy(1 / STEP);

  toScreen([x, y]) {
    const [[cx, cy], [wide, high]] = [this.centre, this.size];
    return [wide / 2 + (x - cx) * this.scale, high / 2 + (y - cy) * this.scale];
  }

  /** What is under the `anchor` stays there. */
  zoomBy(factor, anchor = this.size.map((px) => px / 2)) {
    const zoom = Math.min(MAX_ZOOM, Math.max(1, this.zoom * factor));
    const growth = zoom / this.zoom;
    this.zoom = zoom;
    this.changed();
    this.panBy(anchor.map((px, axis) => (px - this.size[axis] / 2) * (1 - growth)));
  }

  /** The centre stays within the drawing, so that it cannot be lost. */
  panBy(shift) {
    const limits = [this.width, this.height];
    this.centre = this.centre.map((at, axis) => Math.min(limits[axis], Math.max(0, at - shift[axis] / this.scale)));
    this.changed();
  }

  changed() {
    const { width, height } = this.element.getBoundingClientRect();
    const room = (px, extent) => Math.max(px - 2 * MARGIN_PX, 1) / (extent || 1);
    this.size = [width, height];
    this.scale = this.zoom * Math.min(room(width, this.width), room(height, this.height));
    this.frame ??= requestAnimationFrame(() => {
      this.frame = null;
      this.onChange();
    });
  }

  within({ clientX, clientY }) {
    const { left, top } = this.element.getBoundingClientRect();
    return [clientX - left, clientY - top];
  }

  move(event) {
    const [before, now] = [this.pointers.get(event.pointerId), this.within(event)];
    const apart = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
    if (!before || (!this.dragging && apart(before, now) < DRAG_PX)) return;
    this.dragging = true;
    this.element.setPointerCapture(event.pointerId); // the click then goes to no link or node
    this.pointers.set(event.pointerId, now);
    const [, other] = [...this.pointers].find(([id]) => id !== event.pointerId) ?? [];
    if (other) this.zoomBy(apart(now, other) / (apart(before, other) || 1), other);
    else this.panBy([now[0] - before[0], now[1] - before[1]]);
  }

  press(event) {
    const pan = (x, y) => () => this.panBy([x * KEY_PAN_PX, y * KEY_PAN_PX]);
    const act = {
      "+": this.zoomIn, "=": this.zoomIn, "-": this.zoomOut, 0: () => this.show(),
      ArrowLeft: pan(1, 0), ArrowRight: pan(-1, 0), ArrowUp: pan(0, 1), ArrowDown: pan(0, -1),
    }[event.key];
    if (!act || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    act();
  }
}
