import { type Token, tokenize } from '../../support/sql/tokenize.js';
import { type Summary, summarize } from './summary.js';
import { shorten } from './text.js';

/** A statement without its values and comments. */
export interface Shape extends Summary {
  /** At most `TEXT_LENGTH` characters. */
  readonly text: string;
  /** Equal for statements that differ only in their values and the lengths of their lists. */
  readonly key: string;
}

const TEXT_LENGTH = 1_000;
const SCANNED_LENGTH = 16_384;
const CACHE_ENTRIES = 500;

const VALUE = String.raw`(?:[-+.]?(?:\w+ ?)?\?|null|default)`;
const VALUE_LIST = new RegExp(
  String.raw`(?<=\b(?:in|values?) ?|[(,] ?)\( ?${VALUE}(?: ?, ?${VALUE})*(?: ?\)|,?$)`,
  'gi',
);
const REPEATED_ROW = /(\((?:[^()]|\([^()]*\))*\))(?: ?, ?\1)+/g;

/** Whether SQL that was pieced together has a value with a quote of its own, as in 'O'Brien'. */
function hasStrayQuote(tokens: readonly Token[], length: number): boolean {
  return tokens.some((token, index) => {
    const next = tokens[index + 1];
    const runsIntoWord = token.type === 'text' && next?.type === 'word' && next.start === token.end;
    return runsIntoWord || token.end > length;
  });
}

/** The tokens up to the first point from which a value might pass for a word. */
function trustedTokens(sql: string): { tokens: Token[]; isCut: boolean } {
  const head = sql.slice(0, SCANNED_LENGTH);
  const isLong = head.length < sql.length;
  // A quote that is never closed swallows the added line end, and so shows.
  const tokens = tokenize(`${head}\n`);
  let count = tokens.length;
  const endWith = (test: (token: Token, index: number) => boolean): void => {
    count = Math.min(count, tokens.findIndex(test) + 1 || count);
  };
  if (isLong || (tokens.at(-1)?.end ?? 0) > head.length) count = Math.max(0, count - 1);
  if (hasStrayQuote(tokens, head.length)) endWith(({ type }) => type === 'text');
  if (head.includes('\\')) {
    // Where its strings end depends on the server's NO_BACKSLASH_ESCAPES mode.
    const other = tokenize(`${head}\n`, false);
    endWith(({ end }, index) => end !== other[index]?.end);
  }
  // A password follows, which may have been left without quotes by mistake.
  endWith(({ value }) => value === 'identified');
  return { tokens: tokens.slice(0, count), isCut: isLong || count < tokens.length };
}

function isValue({ type, value }: Token, previous: Token | undefined): boolean {
  if (value === 'true' || value === 'false') return !['is', 'not'].includes(previous?.value ?? '');
  return type === 'text' || type === 'number';
}

export function shapeOf(sql: string): Shape {
  const { tokens, isCut } = trustedTokens(sql);
  const parts = tokens.map((token, index) => {
    const previous = tokens[index - 1];
    const gap = previous && previous.end < token.start ? ' ' : '';
    return gap + (isValue(token, previous) ? '?' : sql.slice(token.start, token.end));
  });
  const collapsed = parts.join('').replace(VALUE_LIST, '(?)').replace(REPEATED_ROW, '$1');
  const key = isCut ? `${collapsed} …` : collapsed;
  return { key, text: shorten(key, TEXT_LENGTH), ...summarize(sql, tokens) };
}

/** For listeners that see every statement. An app has few distinct ones. */
export class ShapeCache {
  readonly #shapes = new Map<string, Shape>();

  of(sql: string): Shape {
    if (sql.length > SCANNED_LENGTH) return shapeOf(sql);
    let shape = this.#shapes.get(sql);
    if (!shape) {
      if (this.#shapes.size >= CACHE_ENTRIES) this.#shapes.clear();
      this.#shapes.set(sql, (shape = shapeOf(sql)));
    }
    return shape;
  }
}
