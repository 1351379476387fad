import { isIdentifier, type Token } from './tokenize.js';

/** Something in a statement that only works if other statements run on the same connection. */
export interface ConnectionEffect {
  /** A fixed name for messages, such as `GET_LOCK()`. It never quotes the statement. */
  readonly name: string;
  /**
   * What goes wrong on a connection that is borrowed for this statement alone:
   * - `false-answer`: it reports a lock or a current database that the caller then does not have.
   * - `no-lasting-effect`: what it sets is gone before the next statement.
   * - `needs-earlier-statement`: it asks about the statement before, which may be another caller's.
   */
  readonly whenAlone: 'false-answer' | 'no-lasting-effect' | 'needs-earlier-statement';
  /** The database that a USE names. */
  readonly database?: string;
}

type Effect = ConnectionEffect | undefined;

const falseAnswer = (name: string): ConnectionEffect => ({ name, whenAlone: 'false-answer' });
const notLasting = (name: string): ConnectionEffect => ({ name, whenAlone: 'no-lasting-effect' });
const needsEarlier = (name: string): ConnectionEffect => ({
  name,
  whenAlone: 'needs-earlier-statement',
});

/** Each takes a lock that belongs to the connection. */
export const LOCK_FUNCTIONS: readonly string[] = [
  'get_lock',
  'service_get_read_locks',
  'service_get_write_locks',
  'version_tokens_lock_exclusive',
  'version_tokens_lock_shared',
];
const RELEASE_FUNCTIONS = ['release_lock', 'release_all_locks', 'service_release_locks'];
const LAST_STATEMENT_FUNCTIONS = ['last_insert_id', 'row_count', 'found_rows'];
const SERVER_SCOPES = new Set<unknown>(['global', 'persist', 'persist_only']);
const SESSION_SCOPES = new Set<unknown>(['session', 'local']);
/** These hold SQL that they store or describe, and do not run. */
const QUOTING_VERBS = new Set<unknown>(['create', 'alter', 'explain', 'describe', 'desc']);

/** The index of the first call of a built-in function, or -1. `shop.get_lock()` is a stored one. */
function indexOfCall(tokens: readonly Token[], name: string, sql: string): number {
  return tokens.findIndex(
    (token, index) =>
      tokens[index + 1]?.value === '(' &&
      isIdentifier(token, name, sql) &&
      !['.', 'into'].includes(tokens[index - 1]?.value ?? ''),
  );
}

/** Whether a SET changes anything of the session. A scope word holds until the next one. */
function setsSession(clause: readonly Token[]): boolean {
  if (['password', 'default'].includes(clause[1]?.value ?? '')) return false;
  let depth = 0;
  let isServerScope = false;
  return clause.some(({ value }, index) => {
    if (value === '(') depth++;
    else if (value === ')') depth--;
    if (index > 0 && (depth > 0 || value !== ',')) return false;
    const [first, second, third] = clause.slice(index + 1, index + 4).map((token) => token.value);
    if (first === '@') return second !== '@' || !SERVER_SCOPES.has(third);
    if (SERVER_SCOPES.has(first)) isServerScope = true;
    else if (SESSION_SCOPES.has(first)) isServerScope = false;
    // SET GLOBAL TRANSACTION has commas between its characteristics.
    return !isServerScope;
  });
}

function nameOf(token: Token | undefined, sql: string): string {
  return token ? sql.slice(token.start, token.end).replace(/^[`"]|[`"]$/g, '') : '';
}

function effectOfVerb(clause: readonly Token[], sql: string): Effect {
  const words = clause.slice(0, 6).map(({ value }) => value);
  const [verb, second] = words;
  switch (verb) {
    case 'use':
      return { ...falseAnswer('USE'), database: nameOf(clause[1], sql) };
    case 'lock':
      // A dump wraps its inserts in LOCK TABLES only for speed, and loads the same without.
      return second === 'instance' ? falseAnswer('LOCK INSTANCE') : notLasting('LOCK TABLES');
    case 'flush': {
      const locks = clause.some(
        ({ value }, index) =>
          (value === 'read' && clause[index + 1]?.value === 'lock') ||
          (value === 'for' && clause[index + 1]?.value === 'export'),
      );
      return locks ? falseAnswer('FLUSH TABLES with a lock') : undefined;
    }
    case 'backup':
      if (second === 'lock') return falseAnswer('BACKUP LOCK');
      return second === 'stage' ? falseAnswer('BACKUP STAGE') : undefined;
    case 'set':
      return setsSession(clause) ? notLasting('SET') : undefined;
    case 'create':
      return words[second === 'or' ? 3 : 1] === 'temporary'
        ? notLasting('CREATE TEMPORARY TABLE')
        : undefined;
    case 'prepare':
      return notLasting('PREPARE');
    case 'handler':
      return notLasting('HANDLER');
    case 'show':
      return ['warnings', 'errors'].includes(words[second === 'count' ? 5 : 1] ?? '')
        ? needsEarlier('SHOW WARNINGS')
        : undefined;
    default:
      return undefined;
  }
}

function firstCall(
  tokens: readonly Token[],
  functions: readonly string[],
  sql: string,
): { name: string; index: number } | undefined {
  for (const each of functions) {
    const index = indexOfCall(tokens, each, sql);
    if (index >= 0) return { name: `${each.toUpperCase()}()`, index };
  }
  return undefined;
}

/** Whether it fills a user variable for later. `@n := @n + 1` only serves the statement itself. */
function fillsVariable(verb: string | undefined, tokens: readonly Token[], sql: string): boolean {
  const assigned = new Set<string>();
  const read = new Set<string>();
  for (const [index, { value }] of tokens.entries()) {
    const [before, name] = [tokens[index - 1]?.value, tokens[index + 1]];
    if (value !== '@' || before === '@' || !name || name.value === '@') continue;
    if (before === 'into' || (verb === 'call' && (before === '(' || before === ','))) return true;
    const variables = tokens[index + 2]?.value === ':=' ? assigned : read;
    variables.add(name.value || sql.slice(name.start + 1, name.end - 1).toLowerCase());
  }
  return [...assigned].some((name) => !read.has(name));
}

function lastStatementNeeded(tokens: readonly Token[], sql: string): Effect {
  const name = LAST_STATEMENT_FUNCTIONS.find((each) => {
    const index = indexOfCall(tokens, each, sql);
    // LAST_INSERT_ID(x) sets the value, which comes back as the statement's insertId.
    return index >= 0 && tokens[index + 2]?.value === ')';
  });
  return name === undefined ? undefined : needsEarlier(`${name.toUpperCase()}()`);
}

/** The gravest effect of a statement. `clause` is the part of `tokens` that begins with the verb. */
export function connectionEffectOf(
  clause: readonly Token[],
  tokens: readonly Token[],
  sql: string,
): Effect {
  const verb = clause[0]?.value;
  const ofVerb = effectOfVerb(clause, sql);
  // A compound statement has steps of its own, which can take a lock, use it and release it.
  if (QUOTING_VERBS.has(verb) || verb === 'begin') return ofVerb;
  const lock = firstCall(tokens, LOCK_FUNCTIONS, sql);
  const release = firstCall(tokens, RELEASE_FUNCTIONS, sql);
  if (lock && !release) return falseAnswer(lock.name);
  // A statement that takes a lock and then releases it needs no other.
  const needsLock = release && !(lock && lock.index < release.index);
  return (
    ofVerb ??
    (fillsVariable(verb, tokens, sql) ? notLasting('Setting a user variable') : undefined) ??
    (needsLock ? needsEarlier(release.name) : lastStatementNeeded(tokens, sql))
  );
}
