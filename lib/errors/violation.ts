import type { DatabaseError } from './database-error.js';
import { QueryError } from './query-errors.js';

const DUPLICATE_ENTRY = new Set([1062, 1586]);
// The value comes first and may hold anything, so the key is what follows the last "for key".
const DUPLICATE_KEY = /^Duplicate entry '.*' for key '(.+)'$/s;

// Only some servers double a quote inside a name, so such a name is left out.
const QUOTED = '(?:`[^`]+`|"[^"]+")';
// The server cuts this text short. A name counts only if the words after it are there.
const FOREIGN_KEY = new RegExp(
  `^[^(]*\\(${QUOTED}\\.${QUOTED}, CONSTRAINT (${QUOTED}) FOREIGN KEY`,
);

/** These messages hold no value. In a language other than English, most do not match. */
const CHECKS: Readonly<Record<number, RegExp>> = {
  3819: /^Check constraint '(.+)' is violated\.$/s,
  4025: /^CONSTRAINT (`(?:[^`]|``)+`) failed for `/,
};
const COLUMNS: Readonly<Record<number, RegExp>> = {
  1048: /^Column '(.+)' cannot be null$/s,
  1263: /^Column set to default value; NULL supplied to NOT NULL column '(.+)' at row \d+$/s,
  1364: /^Field '(.+)' doesn't have a default value$/s,
  1406: /^Data too long for column '(.+)' at row \d+$/s,
};

function unquote(name: string | undefined): string | undefined {
  const quote = name?.[0];
  return quote && name.slice(1, -1).replaceAll(quote + quote, quote);
}

/** Whether the server writes a key as `table.key`: MySQL does from 8.0.19. Undefined if unknown. */
function qualifiesKeys(serverVersion: string): boolean | undefined {
  if (/mariadb/i.test(serverVersion)) return false;
  const parts = /^(\d+)\.(\d+)\.(\d+)/.exec(serverVersion);
  // These two report a MySQL version that says nothing about their messages.
  if (!parts || /tidb|vitess/i.test(serverVersion)) return undefined;
  return Number(parts[1]) * 10_000 + Number(parts[2]) * 100 + Number(parts[3]) >= 80_019;
}

function duplicateKeyOf(message: string, serverVersion: string): string | undefined {
  const key = DUPLICATE_KEY.exec(message)?.[1];
  if (key === undefined || key.includes("'")) return undefined;
  const parts = key.split('.');
  const isQualified = qualifiesKeys(serverVersion);
  if (parts.length === 1 || isQualified === false) return key;
  // With more dots, there is no telling where the table's name ends.
  return isQualified && parts.length === 2 ? parts[1] : undefined;
}

function constraintOf(
  { errno = 0, kind, message }: QueryError,
  version: string,
): string | undefined {
  if (DUPLICATE_ENTRY.has(errno)) return duplicateKeyOf(message, version);
  if (kind === 'foreign-key-violation') return unquote(FOREIGN_KEY.exec(message)?.[1]);
  const name = CHECKS[errno]?.exec(message)?.[1];
  return errno === 4025 ? unquote(name) : name;
}

/** Sets `constraint` or `column` on an error whose message names one beyond doubt. */
export function nameViolation(error: DatabaseError, serverVersion = ''): void {
  if (!(error instanceof QueryError)) return;
  const constraint = constraintOf(error, serverVersion);
  const column = COLUMNS[error.errno ?? 0]?.exec(error.message)?.[1];
  if (constraint !== undefined) Object.assign(error, { constraint });
  if (column !== undefined) Object.assign(error, { column });
}
