const STYLES = {
  plain: { ansi: 0, svg: 'fill="#e6edf3"' },
  bold: { ansi: 1, svg: 'fill="#ffffff" font-weight="bold"' },
  dim: { ansi: 2, svg: 'fill="#9198a1"' },
  red: { ansi: 31, svg: 'fill="#ff7b72" font-weight="bold"' },
  green: { ansi: 32, svg: 'fill="#56d364"' },
};

const FONT = 'font-family="Menlo, Consolas, \'DejaVu Sans Mono\', monospace" font-size="14"';
const [CHARACTER_WIDTH, LINE_HEIGHT, MARGIN] = [8.43, 21, 20];

/** Prints lines, and keeps them for a picture. */
export class Screen {
  #lines = [];

  /** Each part is `[style, text]`. */
  print(...parts) {
    this.#lines.push(parts);
    const hasColours = process.stdout.hasColors?.();
    const paint = ([style, text]) =>
      hasColours ? `\x1b[${STYLES[style].ansi}m${text}\x1b[0m` : text;
    console.log(parts.map(paint).join(''));
  }

  /** All that was printed, as a terminal shows it below `command`. */
  toSvg(command) {
    const lines = [[['bold', `$ ${command}`]], ...this.#lines];
    const columns = Math.max(
      ...lines.map((parts) => parts.map(([, text]) => text).join('').length),
    );
    const width = widthOf(columns) + 2 * MARGIN;
    const height = lines.length * LINE_HEIGHT + 2 * MARGIN;
    return [
      `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" ${FONT}>`,
      `<title>The output of ${escape(command)}</title>`,
      `<rect width="${width}" height="${height}" rx="8" fill="#0d1117"/>`,
      ...lines.flatMap(drawLine),
      '</svg>\n',
    ].join('\n');
  }
}

/** Each cell gets its own position, since renderers differ in their fonts and in keeping spaces. */
function drawLine(parts, index) {
  const y = MARGIN + 15 + index * LINE_HEIGHT;
  let column = 0;
  return parts.flatMap(([style, text]) => {
    const start = column;
    column += text.length;
    return [...text.matchAll(/\S+(?: \S+)*/g)].map(({ 0: cell, index: offset }) => {
      const x = MARGIN + widthOf(start + offset);
      const place = `x="${x}" y="${y}" textLength="${widthOf(cell.length)}"`;
      return `<text ${place} ${STYLES[style].svg}>${escape(cell)}</text>`;
    });
  });
}

const widthOf = (characters) => Math.round(characters * CHARACTER_WIDTH);

const escape = (text) => text.replaceAll('&', '&amp;').replaceAll('<', '&lt;');
