const STYLES = {
  plain: { ansi: 0, svg: 'fill="#e6edf3"' },
  bold: { ansi: 1, svg: 'fill="#ffffff" font-weight="bold"' },
  dim: { ansi: 2, svg: 'fill="#9198a1"' },
  red: { ansi: 31, svg: 'fill="#ff7b72" font-weight="bold"' },
  green: { ansi: 32, svg: 'fill="#56d364"' },
};

const FONT = 'font-family="Menlo, Consolas, \'DejaVu Sans Mono\', monospace" font-size="14"';
const [CHARACTER_WIDTH, LINE_HEIGHT, MARGIN] = [8.5, 21, 20];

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
    const width = Math.ceil(columns * CHARACTER_WIDTH) + 2 * MARGIN;
    const height = lines.length * LINE_HEIGHT + 2 * MARGIN;
    return [
      `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" ${FONT}>`,
      `<title>The output of ${escape(command)}</title>`,
      `<rect width="${width}" height="${height}" rx="8" fill="#0d1117"/>`,
      ...lines.map(drawLine).filter(Boolean),
      '</svg>\n',
    ].join('\n');
  }
}

function drawLine(parts, index) {
  if (parts.length === 0) return undefined;
  const y = MARGIN + 15 + index * LINE_HEIGHT;
  const spans = parts.map(([style, text]) => `<tspan ${STYLES[style].svg}>${escape(text)}</tspan>`);
  return `<text x="${MARGIN}" y="${y}">${spans.join('')}</text>`;
}

/** Renderers collapse ordinary spaces, which would undo the columns. */
const escape = (text) =>
  text.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll(' ', '\u00a0');
