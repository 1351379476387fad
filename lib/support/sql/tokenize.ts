export interface Token {
  /** `name` is an identifier in backticks; `text` is a string in either kind of quote. */
  readonly type: 'word' | 'number' | 'name' | 'text' | 'placeholder' | 'symbol';
  /** Words are in lower case. Names, strings and numbers are left out, and give ''. */
  readonly value: string;
  readonly start: number;
  readonly end: number;
  /** Inside a `/*!` comment, which the server runs or skips depending on its version. */
  readonly conditional: boolean;
}

const WORD = /[\w$\u0080-\uffff]+/y;
const NUMBER = /(?:0x[\da-f]+|0b[01]+|\d+\.?\d*(?:e[+-]?\d+)?)(?![\w$\u0080-\uffff])/iy;
const CONDITIONAL_OPENER = /\/\*M?!\d*/y;

function endOfMatch(pattern: RegExp, sql: string, start: number): number | undefined {
  pattern.lastIndex = start;
  return pattern.test(sql) ? pattern.lastIndex : undefined;
}

function endOfQuoted(sql: string, start: number, backslashEscapes: boolean): number {
  const quote = sql[start];
  for (let index = start + 1; index < sql.length; index++) {
    if (backslashEscapes && sql[index] === '\\') index++;
    else if (sql[index] === quote && sql[++index] !== quote) return index;
  }
  return sql.length;
}

function endAfter(terminator: string, sql: string, from: number): number {
  const index = sql.indexOf(terminator, from);
  return index < 0 ? sql.length : index + terminator.length;
}

/** Splits SQL as the server's lexer does, dropping white space and comments. It never throws. */
export function tokenize(sql: string, backslashEscapes = true): Token[] {
  const tokens: Token[] = [];
  let conditional = false;
  let position = 0;
  const take = (type: Token['type'], end: number, value = ''): void => {
    tokens.push({ type, value, start: position, end, conditional });
    position = end;
  };

  while (position < sql.length) {
    const char = sql[position]!;
    const next = sql[position + 1];
    if (char <= ' ') position++;
    else if (char === '?' && !conditional) take('placeholder', position + 1, char);
    else if (char === '`') take('name', endOfQuoted(sql, position, false));
    else if (char === "'" || char === '"') {
      take('text', endOfQuoted(sql, position, backslashEscapes));
    } else if (char === '#' || (char === '-' && next === '-' && (sql[position + 2] ?? '') <= ' ')) {
      position = endAfter('\n', sql, position);
    } else if (char === '/' && next === '*') {
      const codeStart = endOfMatch(CONDITIONAL_OPENER, sql, position);
      conditional ||= codeStart !== undefined;
      position = codeStart ?? endAfter('*/', sql, position + 2);
    } else if (char === '*' && next === '/' && conditional) {
      conditional = false;
      position += 2;
    } else if (char === ':' && next === '=') take('symbol', position + 2, ':=');
    else {
      const numberEnd = endOfMatch(NUMBER, sql, position);
      const wordEnd = numberEnd ?? endOfMatch(WORD, sql, position);
      if (numberEnd) take('number', numberEnd);
      else if (wordEnd) take('word', wordEnd, sql.slice(position, wordEnd).toLowerCase());
      else take('symbol', position + 1, char);
    }
  }
  return tokens;
}

/** Whether the token is this identifier, bare or quoted. */
export function isIdentifier(token: Token, identifier: string, sql: string): boolean {
  if (token.type !== 'name' && token.type !== 'text') return token.value === identifier;
  const isSameLength = token.end - token.start === identifier.length + 2;
  return isSameLength && sql.slice(token.start + 1, token.end - 1).toLowerCase() === identifier;
}
