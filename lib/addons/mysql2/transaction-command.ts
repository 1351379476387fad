import type { TransactionSettings } from 'kysely';
import { tokenize } from '../../support/sql/tokenize.js';
import { notSupported } from './errors.js';

export type SavepointCommand = {
  readonly type: 'savepoint' | 'rollback to' | 'release savepoint';
  readonly name: string;
};

export type TransactionCommand =
  | { readonly type: 'set'; readonly settings: TransactionSettings }
  | { readonly type: 'begin'; readonly settings: TransactionSettings; readonly snapshot: boolean }
  | { readonly type: 'commit' | 'rollback' }
  | SavepointCommand;

const LEVEL = /isolation level (read uncommitted|read committed|repeatable read|serializable)/;
const ACCESS_MODE = /read only|read write/;
const SNAPSHOT = 'with consistent snapshot';
const CACHE_ENTRIES = 200;
const cache = new Map<string, TransactionCommand | undefined>();

/** Undefined unless the text is a list of known characteristics, so that the server judges it. */
function settingsIn(text: string): TransactionSettings | undefined {
  if (/[^ ,]/.test(text.replace(LEVEL, '').replace(ACCESS_MODE, ''))) return undefined;
  const isolationLevel = LEVEL.exec(text)?.[1];
  const accessMode = ACCESS_MODE.exec(text)?.[0];
  return {
    ...(isolationLevel && { isolationLevel }),
    ...(accessMode && { accessMode }),
  } as TransactionSettings;
}

function parse(sql: string): TransactionCommand | undefined {
  const tokens = tokenize(sql).filter(({ value }) => value !== ';');
  const text = tokens.map(({ value }) => value || '?').join(' ');

  const [, savepointVerb] =
    /^(savepoint|release|rollback)(?: work)?(?: to)?(?: savepoint)? \S+$/.exec(text) ?? [];
  if (savepointVerb && (savepointVerb !== 'rollback' || text.includes(' to '))) {
    const { start, end } = tokens.at(-1)!;
    const name = sql
      .slice(start, end)
      .replace(/^[`"]|[`"]$/g, '')
      .toLowerCase();
    if (savepointVerb === 'savepoint') return { type: 'savepoint', name };
    return { type: savepointVerb === 'release' ? 'release savepoint' : 'rollback to', name };
  }

  const [, verb, rest = ''] =
    /^(begin|start transaction|set transaction|commit|rollback)(?: work)?( .*)?$/.exec(text) ?? [];
  if (verb === undefined) return undefined;
  if (verb === 'commit' || verb === 'rollback') {
    if (/^( and no chain)?( no release)?$/.test(rest)) return { type: verb };
    throw notSupported(`${verb.toUpperCase()} with CHAIN or RELEASE`, 'send it without');
  }
  const isSet = verb === 'set transaction';
  const settings = settingsIn(isSet ? rest : rest.replace(SNAPSHOT, ''));
  if (!settings) return undefined;
  return isSet
    ? { type: 'set', settings }
    : { type: 'begin', settings, snapshot: rest.includes(SNAPSHOT) };
}

/** What a statement asks of a transaction, if it is one that controls transactions. */
export function transactionCommandOf(sql: string): TransactionCommand | undefined {
  if (!cache.has(sql)) {
    if (cache.size >= CACHE_ENTRIES) cache.clear();
    cache.set(sql, parse(sql));
  }
  return cache.get(sql);
}
