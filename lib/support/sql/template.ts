import { type Classification, classify } from './classify.js';
import { tokenize } from './tokenize.js';

/** What is known of a piece of SQL before it has values. */
export interface Template extends Classification {
  /** The text between the placeholders. */
  readonly fragments: readonly string[];
  /** Where its strings end depends on the server's NO_BACKSLASH_ESCAPES mode. */
  readonly hasBackslash: boolean;
}

const CACHE_ENTRIES = 2_000;
const CACHED_SQL_LENGTH = 8_192;
const cache = new Map<string, Template>();

export function parseTemplate(sql: string, backslashEscapes: boolean): Template {
  const tokens = tokenize(sql, backslashEscapes);
  const fragments: string[] = [];
  let from = 0;
  for (const token of tokens) {
    if (token.type !== 'placeholder') continue;
    fragments.push(sql.slice(from, token.start));
    from = token.end;
  }
  fragments.push(sql.slice(from));
  return { ...classify(sql, tokens), fragments, hasBackslash: sql.includes('\\') };
}

const DIRTY_STATES = ['none', 'resettable', 'lasting'];

/** It is classified before it has a connection, so the class must hold in either escaping mode. */
function parseForAnyMode(sql: string): Template {
  const usual = parseTemplate(sql, true);
  if (!usual.hasBackslash || !/\\['"]/.test(sql)) return usual;
  const other = parseTemplate(sql, false);
  const isWorse = DIRTY_STATES.indexOf(other.dirtyState) > DIRTY_STATES.indexOf(usual.dirtyState);
  return {
    ...usual,
    kind: usual.kind === other.kind || usual.kind === 'implicit-commit' ? usual.kind : 'opaque',
    mayStore: usual.mayStore || other.mayStore || usual.kind !== other.kind,
    dirtyState: isWorse ? other.dirtyState : usual.dirtyState,
  };
}

/** An app has few distinct statements, so each is parsed once. */
export function templateOf(sql: string): Template {
  if (sql.length > CACHED_SQL_LENGTH) return parseForAnyMode(sql);
  let template = cache.get(sql);
  if (!template) {
    if (cache.size >= CACHE_ENTRIES) cache.clear();
    template = parseForAnyMode(sql);
    cache.set(sql, template);
  }
  return template;
}
