import { type ConnectionEffect, connectionEffectOf, LOCK_FUNCTIONS } from './connection-effect.js';
import { HARMLESS_CALLS } from './harmless-calls.js';
import { isIdentifier, type Token } from './tokenize.js';

export type StatementKind =
  | 'read'
  | 'write'
  /** Changes the connection, not the data: SET, USE, temporary tables. */
  | 'session'
  | 'savepoint'
  /** BEGIN, COMMIT and their kin. */
  | 'transaction'
  /** Commits an open transaction before it runs: DDL, LOCK TABLES, SET autocommit. */
  | 'implicit-commit'
  /** May do anything, in several steps: CALL, EXECUTE and all that is not recognised. */
  | 'opaque';

/** What a statement leaves behind on its connection. `lasting` survives a protocol reset. */
export type DirtyState = 'none' | 'resettable' | 'lasting';

export interface Classification {
  /** The word that says what the statement does, in lower case. */
  readonly verb: string;
  readonly kind: StatementKind;
  /** False only where running it twice is certain to write nothing. */
  readonly mayStore: boolean;
  readonly dirtyState: DirtyState;
  /** It sets its own limit on lock waits, with NOWAIT or WAIT n. */
  readonly limitsLockWait: boolean;
  /** Set if it only works together with other statements on the same connection. */
  readonly connectionEffect: ConnectionEffect | undefined;
  /** LOAD DATA LOCAL or LOAD XML LOCAL. It reads a stream of the client, which can be read once. */
  readonly readsLocalFile: boolean;
}

const wordSet = (words: string): ReadonlySet<string> => new Set(words.split(' '));

const READS = wordSet('select values table do show describe desc explain help checksum');
const QUERIES = wordSet('select values table');
const WRITES = wordSet('insert update delete replace');
const IMPLICIT_COMMITS = wordSet(
  'alter cache change check create drop flush grant install lock optimize rename repair reset ' +
    'revoke start stop truncate uninstall unlock',
);

/** The index of the first token outside parentheses that passes the test, or -1. */
function findAtTopLevel(
  tokens: readonly Token[],
  test: (value: string, index: number) => boolean,
): number {
  let depth = 0;
  return tokens.findIndex(({ value }, index) => {
    if (value === '(') depth++;
    else if (value === ')') depth--;
    return depth === 0 && test(value, index);
  });
}

/** The part that decides what runs: past opening parentheses, WITH, and SET STATEMENT … FOR. */
function mainClause(tokens: readonly Token[]): readonly Token[] {
  let clause = tokens;
  if (clause[0]?.value === 'set' && clause[1]?.value === 'statement') {
    clause = clause.slice(findAtTopLevel(clause, (value) => value === 'for') + 1);
  }
  clause = clause.slice(clause.findIndex(({ value }) => value !== '('));
  if (clause[0]?.value !== 'with') return clause;
  const list = clause;
  // The list ends at a verb, or where a query in parentheses follows its last entry.
  const end = findAtTopLevel(
    list,
    (value, index) =>
      QUERIES.has(value) || WRITES.has(value) || (value === ')' && list[index + 1]?.value === '('),
  );
  if (end < 0) return list;
  if (list[end]!.value !== ')') return list.slice(end);
  return list.slice(list.findIndex(({ value }, index) => index > end && value !== '('));
}

function assignsAutocommit(tokens: readonly Token[], sql: string): boolean {
  return tokens.some((token, index) => {
    const isUserVariable = tokens[index - 1]?.value === '@' && tokens[index - 2]?.value !== '@';
    const next = tokens[index + 1]?.value;
    return (
      !isUserVariable && (next === '=' || next === ':=') && isIdentifier(token, 'autocommit', sql)
    );
  });
}

function kindOf(clause: readonly Token[], sql: string): StatementKind {
  const [verb = '', second, third, fourth] = clause.slice(0, 4).map(({ value }) => value);
  if (READS.has(verb) || verb === 'with') return 'read';
  if (WRITES.has(verb)) return 'write';
  switch (verb) {
    case 'load':
      return second === 'index' ? 'implicit-commit' : 'write';
    case 'begin':
      return second === 'not' ? 'opaque' : 'transaction';
    case 'commit':
    case 'xa':
      return 'transaction';
    case 'rollback':
      return second === 'to' || third === 'to' ? 'savepoint' : 'transaction';
    case 'savepoint':
    case 'release':
      return 'savepoint';
    case 'use':
    case 'prepare':
    case 'deallocate':
    case 'handler':
      return 'session';
    case 'set':
      return second === 'password' || second === 'default' || assignsAutocommit(clause, sql)
        ? 'implicit-commit'
        : 'session';
    case 'analyze':
      return [second, third].some((word) => word === 'table' || word === 'tables')
        ? 'implicit-commit'
        : 'opaque';
    case 'start':
      if (second === 'transaction') return 'transaction';
      break;
    case 'create':
    case 'drop':
      if (second === 'prepare' || (second === 'or' ? fourth : second) === 'temporary') {
        return 'session';
      }
  }
  return IMPLICIT_COMMITS.has(verb) ? 'implicit-commit' : 'opaque';
}

/** Whether the name at `index`, which stands before "(", is a table with a list of its columns. */
function startsColumnList(tokens: readonly Token[], index: number): boolean {
  // No expression can begin here, so this is the alias of a derived table, or a type.
  const before = tokens[index - 1]?.value;
  if (before === 'as' || before === ')') return true;
  // A common table expression. The alias of a call would be a name, not "(".
  let end = index + 2;
  while (end < tokens.length && tokens[end]!.value !== ')' && tokens[end]!.value !== '(') end++;
  return (
    tokens[end]?.value === ')' && tokens[end + 1]?.value === 'as' && tokens[end + 2]?.value === '('
  );
}

/** Whether a statement that only seems to read calls, advances or writes to something. */
function hasHiddenWrite(tokens: readonly Token[]): boolean {
  // The server may skip a conditional comment, and a name then has other neighbours.
  const isFixed = !tokens.some(({ conditional }) => conditional);
  return tokens.some(({ type, value }, index) => {
    const before = tokens[index - 1]?.value;
    if (value === 'nextval' || (value === 'value' && before === 'next')) return true;
    if (value === 'outfile' || value === 'dumpfile') return true;
    if (tokens[index + 1]?.value !== '(') return false;
    const mayBeStoredFunction =
      type === 'word'
        ? before === '.' || !HARMLESS_CALLS.has(value)
        : type === 'name' || type === 'text';
    return mayBeStoredFunction && !(isFixed && startsColumnList(tokens, index));
  });
}

function dirtyStateOf(
  kind: StatementKind,
  clause: readonly Token[],
  tokens: readonly Token[],
  sql: string,
): DirtyState {
  const [verb, second] = [clause[0]?.value, clause[1]?.value];
  if (verb === 'use' || (verb === 'set' && second === 'role')) return 'lasting';
  if (kind === 'opaque') return verb === 'call' ? 'resettable' : 'lasting';
  if (kind === 'session' || kind === 'transaction') return 'resettable';
  if (verb === 'set' || verb === 'lock' || verb === 'flush') return 'resettable';
  const keepsSomething = tokens.some((token, index) => {
    const next = tokens[index + 1]?.value;
    if (token.value === ':=' || (token.value === 'into' && next === '@')) return true;
    return next === '(' && LOCK_FUNCTIONS.some((name) => isIdentifier(token, name, sql));
  });
  return keepsSomething ? 'resettable' : 'none';
}

/** Whether it matters if the server, by its version, runs a conditional comment or skips it. */
function dependsOnVersion(
  clause: readonly Token[],
  tokens: readonly Token[],
  sql: string,
): boolean {
  // Without the verb something else runs, unless that comment is all there is, as in a dump.
  const isOneComment = tokens.at(-1)?.conditional && sql.indexOf('*/') === sql.lastIndexOf('*/');
  if (clause[0]?.conditional && !(isOneComment && tokens[0]?.conditional)) return true;
  // Skipping ends at the first star and slash, even one within quotes or a line comment.
  return tokens.some(({ conditional, start, end }, index) => {
    if (!conditional) return false;
    const gap = sql.slice(end, tokens[index + 1]?.start);
    return sql.slice(start, end).includes('*/') || /(#|--).*\*\//.test(gap);
  });
}

/** Says what a statement can do. Where it cannot tell, it assumes the most. */
export function classify(sql: string, tokens: readonly Token[]): Classification {
  const clause = mainClause(tokens);
  const verb = clause[0]?.value ?? '';
  let kind = kindOf(clause, sql);
  const endsTransaction = kind === 'transaction' || kind === 'implicit-commit';
  if (!endsTransaction && dependsOnVersion(clause, tokens, sql)) kind = 'opaque';
  const storesNothing =
    kind === 'savepoint' || ((kind === 'read' || kind === 'session') && !hasHiddenWrite(tokens));
  return {
    verb: verb === 'with' ? 'select' : verb,
    kind,
    mayStore: !storesNothing,
    dirtyState: dirtyStateOf(kind, clause, tokens, sql),
    connectionEffect: connectionEffectOf(clause, tokens, sql),
    readsLocalFile:
      verb === 'load' &&
      clause.some(({ value }, index) => value === 'local' && clause[index + 1]?.value === 'infile'),
    limitsLockWait: tokens.some(({ value: word }, index) => {
      const next = tokens[index + 1]?.type;
      return (
        word === 'nowait' || (word === 'wait' && (next === 'number' || next === 'placeholder'))
      );
    }),
  };
}
