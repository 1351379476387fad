import { NAMES_OF_INTEREST, PREFIX } from './env-variables.js';
import { isRecord, unwrap } from './fields.js';
import type { Problems } from './problems.js';

/** Gives settings by name, as the `ConfigService` of `@nestjs/config` does. */
export interface ConfigReader {
  /** The value of one variable, or `undefined`. */
  get(name: string): unknown;
}

export type Variables = ReadonlyMap<string, string>;
type Entry = readonly [key: string, value: unknown];

/** The byte-order mark of UTF-16, as it looks when read as UTF-8. */
const UTF16_MARK = '\ufffd\ufffd';

const isOurs = (name: string): boolean => name.toUpperCase().startsWith(PREFIX);

function entriesOf(source: Record<string, unknown> | ConfigReader): Entry[] {
  if (typeof source.get !== 'function') return Object.entries(source);
  // A ConfigService cannot list its names, but it copies those of its files to process.env.
  const inProcess = Object.keys(process.env).filter((key) => key.toUpperCase().includes(PREFIX));
  const keys = new Set([...NAMES_OF_INTEREST, ...inProcess]);
  return [...keys].map((key) => [key, (source as ConfigReader).get(key)]);
}

/**
 * The variable's name within a key. Node 20's `--env-file` takes all the text up to the next "=" as
 * one: a byte-order mark, a comment that follows that mark or an indent, and lines without "=".
 */
function nameWithin(key: string, problems: Problems): string {
  if (key.startsWith(UTF16_MARK)) problems.add('The env file', 'is in UTF-16; save it as UTF-8');
  const lines = key.split('\n').map((line) => line.trim().replace(/^export\s+/, ''));
  const name = lines.pop()!;
  for (const lost of lines.filter(isOurs)) {
    problems.add(/^\w+/.exec(lost)![0], 'has no "=" after its name in the env file');
  }
  return name;
}

/** The `DATABASE_*` variables that have a value. Templates and compose files leave many blank. */
export function readVariables(
  source: unknown,
  problems: Problems,
): { variables: Variables; blank: ReadonlySet<string> } {
  if (!isRecord(source)) {
    problems.add('databaseOptionsFromEnv', 'takes an object like process.env, or a ConfigService');
    problems.throwIfAny();
  }
  const variables = new Map<string, string>();
  const blank = new Set<string>();
  for (const [key, value] of entriesOf(source as Record<string, unknown>)) {
    const name = nameWithin(key, problems);
    if (!isOurs(name) || value === undefined || value === null) continue;
    // A validation schema may have made a number, a boolean or a list of it.
    const text = String(value as string);
    if (unwrap(text) === '') blank.add(name);
    // The real environment overrides an env file, and only a file gives damaged keys.
    else if (key === name || !variables.has(name)) variables.set(name, text);
  }
  // Kubernetes sets this for a service named "database".
  if (variables.get('DATABASE_PORT')?.startsWith('tcp://')) variables.delete('DATABASE_PORT');
  return { variables, blank };
}
