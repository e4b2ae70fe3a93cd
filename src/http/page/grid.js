// The link-by-link grid: its cells, its size, and moving about in it. Cells stay in place from one update to the next.

import { element } from "./dom.js";

const CELL_PX = { least: 12, most: 120, tallest: 64, withFigure: 26, withUnit: 40 };
/** Roughly, at the labels' size. */
const LETTER_PX = 7;
const PAGE_ROWS = 10;

/** @typedef {{heat: string, style: string, strands: boolean, figure: string, label: string}} Look */

export class Grid {
  /** @type {string[]} */ links = [];
  /** @type {HTMLElement[][]} */ #cells = [];
  /** @type {HTMLElement[][]} Each link's row and column headers. */ #headers = [];
  /** The one cell that Tab reaches. */ #cursor = [0, 0];
  #root;

  /**
   * @param {HTMLElement} root
   * @param {(failed: string[]) => void} choose
   */
  constructor(root, choose) {
    this.#root = root;
    /** @type {(row: number, column: number) => void} */
    const go = (row, column) => {
      const [y, x] = [row, column].map((at) => Math.min(Math.max(at, 0), this.links.length - 1));
      this.#moveCursor(y, x);
      this.#cells[y][x].focus();
      choose(this.failedAt(y, x));
    };
    root.addEventListener("click", ({ target }) => {
      const row = this.#cells.findIndex((cells) => cells.some((cell) => cell === target));
      if (row >= 0)
        go(
          row,
          this.#cells[row].findIndex((cell) => cell === target),
        );
    });
    root.addEventListener("pointerover", ({ target }) => {
      if (target instanceof HTMLElement && target.ariaLabel) target.title = target.ariaLabel;
    });
    root.addEventListener("keydown", (event) => {
      const destination = event.altKey || event.metaKey ? undefined : this.#destination(event);
      if (!destination) return;
      event.preventDefault();
      go(destination[0], destination[1]);
    });
  }

  /**
   * @param {KeyboardEvent} event
   * @returns {number[] | undefined}
   */
  #destination({ key, ctrlKey }) {
    const [row, column] = this.#cursor;
    return {
      ArrowUp: [row - 1, column],
      ArrowDown: [row + 1, column],
      ArrowLeft: [row, column - 1],
      ArrowRight: [row, column + 1],
      PageUp: [row - PAGE_ROWS, column],
      PageDown: [row + PAGE_ROWS, column],
      Home: [ctrlKey ? 0 : row, 0],
      End: [ctrlKey ? Infinity : row, Infinity],
      Enter: [row, column],
      " ": [row, column],
    }[key];
  }

  /**
   * @param {number} row
   * @param {number} column
   */
  failedAt(row, column) {
    return [...new Set([Math.min(row, column), Math.max(row, column)])].map((at) => this.links[at]);
  }

  /** @param {string[]} links */
  setLinks(links) {
    if (links.join() === this.links.join()) return;
    const hadFocus = this.#root.contains(document.activeElement);
    const [row, column] = this.#cursor.map((at) => Math.max(0, links.indexOf(this.links[at])));
    this.links = links;
    this.#headers = links.map((link) =>
      ["row", "column"].map((way) => element("div", { role: `${way}header`, title: link }, link)),
    );
    this.#cells = links.map((_, y) =>
      links.map((_, x) => element("div", { role: "gridcell", class: x === y ? "alone" : "" })),
    );
    this.#root.replaceChildren(
      element(
        "div",
        { role: "row" },
        element("div", { role: "columnheader" }),
        ...this.#headers.map((pair) => pair[1]),
      ),
      ...this.#cells.map((cells, y) => element("div", { role: "row" }, this.#headers[y][0], ...cells)),
    );
    this.#cursor = [row, column];
    this.#moveCursor(row, column);
    if (hadFocus) this.#cells[row][column].focus();
  }

  /**
   * Fits the grid to its box if it can, and paints each cell.
   * @param {(row: number, column: number) => Look} lookOf Asked only for `column <= row`.
   * @param {string[]} down
   */
  paint(lookOf, down) {
    const width = this.#fit();
    /** @param {string} figure */
    const shorten = (figure) => (width < CELL_PX.withUnit ? figure.replace("%", "") : figure);
    this.#cells.forEach((cells, row) => {
      for (const header of this.#headers[row]) header.classList.toggle("down", down.includes(this.links[row]));
      for (let column = 0; column <= row; column++) {
        const { heat, style, strands, figure, label } = lookOf(row, column);
        const text = width < CELL_PX.withFigure ? "" : shorten(figure);
        for (const cell of [cells[column], this.#cells[column][row]]) {
          if (cell.textContent !== text) cell.textContent = text;
          // The label says all that the colours do.
          if (cell.ariaLabel === label) continue;
          cell.ariaLabel = label;
          cell.dataset.heat = heat;
          cell.style.cssText = style;
          cell.toggleAttribute("data-strands", strands);
        }
      }
    });
  }

  #fit() {
    const box = /** @type {HTMLElement} */ (this.#root.parentElement);
    const longest = Math.max(...this.links.map((link) => link.length)) * LETTER_PX;
    const label = Math.min(longest + 10, 150, box.clientWidth / 4);
    const share = Math.floor((box.clientWidth - label) / this.links.length);
    const cell = Math.min(Math.max(share, CELL_PX.least), CELL_PX.most);
    const tall = Math.min(cell, CELL_PX.tallest, Math.max(CELL_PX.withUnit, Math.floor(300 / this.links.length)));
    box.style.cssText = `--cell: ${cell}px; --tall: ${tall}px; --label: ${label}px;`;
    this.#root.classList.toggle("dense", cell < 20);
    this.#root.classList.toggle("upright", longest > cell);
    return cell;
  }

  /**
   * Marks the cell of these links, if they have one.
   * @param {string[]} failed
   */
  select(failed) {
    const positions = failed.map((link) => this.links.indexOf(link));
    this.#headers.forEach((pair, at) => pair.forEach((one) => one.classList.toggle("chosen", positions.includes(at))));
    this.#root.querySelector("[aria-selected]")?.removeAttribute("aria-selected");
    if (failed.length === 0 || failed.length > 2 || positions.includes(-1)) return;
    if (this.failedAt(this.#cursor[0], this.#cursor[1]).join() !== failed.join()) {
      this.#moveCursor(Math.max(...positions), Math.min(...positions));
    }
    this.#cells[this.#cursor[0]][this.#cursor[1]].ariaSelected = "true";
  }

  /**
   * @param {number} row
   * @param {number} column
   */
  #moveCursor(row, column) {
    this.#cells[this.#cursor[0]][this.#cursor[1]].removeAttribute("tabindex");
    this.#cursor = [row, column];
    this.#cells[row][column].tabIndex = 0;
  }
}
