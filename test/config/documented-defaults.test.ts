// Holds each default that the manual, an option's comment or doctor's help states against the code.
import { readdirSync, readFileSync } from 'node:fs';
import { marked, type Tokens } from 'marked';
import { describe, expect, it } from 'vitest';
import { HELP, readArguments } from '../../lib/addons/doctor/arguments.js';
import { resolveOutboxSettings } from '../../lib/addons/outbox/options.js';
import { KNOWN_VARIABLES, PREFIX } from '../../lib/config/env-variables.js';
import { resolveSettings } from '../../lib/config/resolve-settings.js';
import { retryPresets } from '../../lib/config/retry-settings.js';

type Values = Record<string, unknown>;

const read = (path: string) => readFileSync(new URL(`../../${path}`, import.meta.url), 'utf8');

function flatten(sections: Values, prefix = ''): Values {
  const entries = Object.entries(sections).flatMap(([key, value]) =>
    typeof value === 'object'
      ? Object.entries(flatten({ ...value }, `${prefix}${key}.`))
      : [[prefix + key, value]],
  );
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined));
}

function defaultsInCode(): Values {
  const { endpoints, replicas, ...rest } = resolveSettings({
    url: 'mysql://db',
    replicas: [{ url: 'mysql://replica' }],
  });
  const { endpoint: _endpoint, pool: _pool, ...replica } = replicas[0]!;
  const { host: _host, ...connection } = endpoints[0];
  return flatten({ ...rest, connection, replica });
}

const DEFAULTS = defaultsInCode();
const defaultsExcept = (isLeftOut: (path: string) => boolean) =>
  Object.fromEntries(Object.entries(DEFAULTS).filter(([path]) => !isLeftOut(path)));

/** `30 000`, `5 s`, `false` or `'Z'`, with or without backticks. */
function valueOf(text: string): unknown {
  const plain = text.replaceAll('`', '').trim();
  const [, digits, unit] = /^(\d+(?:[ ,_]\d{3})*)(?: (ms|s))?\b/.exec(plain) ?? [];
  if (digits) return Number(digits.replace(/\D/g, '')) * (unit === 's' ? 1_000 : 1);
  return /^(true|false)$/.test(plain) ? plain === 'true' : /^'(.*)'$/.exec(plain)?.[1];
}

/** The filled cells of one column in a page's tables, each with its row's name and its heading. */
function cellsOf(page: string, column: string) {
  let heading = '';
  return marked.lexer(read(page)).flatMap((token) => {
    if (token.type === 'heading') heading = token.text;
    if (token.type !== 'table') return [];
    const { header, rows } = token as Tokens.Table;
    const index = header.findIndex(({ text }) => text === column);
    return rows
      .filter((row) => row[index]?.text)
      .map((row) => ({
        heading,
        name: row[0]!.text.replaceAll('`', ''),
        value: valueOf(row[index]!.text),
      }));
  });
}

describe('the documented defaults', () => {
  it('are all in configuration.md', () => {
    const prefixes: Record<string, string> = { Options: '', 'Further servers': 'replica.' };
    const documented = cellsOf('docs/configuration.md', 'Default').map(
      ({ heading, name, value }) => [
        `${prefixes[heading] ?? `${heading.replaceAll('`', '')}.`}${name}`,
        value,
      ],
    );
    const asInMysql2 = ['connection.port', 'connection.enableKeepAlive'];
    expect(Object.fromEntries(documented)).toEqual(
      defaultsExcept((path) => asInMysql2.includes(path)),
    );

    const preset = cellsOf('docs/configuration.md', '`cloudFailover`');
    expect(Object.fromEntries(preset.map(({ name, value }) => [name, value]))).toEqual(
      retryPresets.cloudFailover,
    );
  });

  it('are all in the comments of the options', () => {
    const prefixes: Record<string, string> = {
      DatabaseOptions: '',
      ConnectionOptions: 'connection.',
      PoolOptions: 'pool.',
      RetryOptions: 'retry.',
      TransactionDefaults: 'transactions.',
      LoggingOptions: 'logging.',
      ReplicaOptions: 'replica.',
      MigrationOptions: 'migrations.',
    };
    const interfaces = read('lib/config/options.ts').matchAll(/^export interface (\w+)[^]*?^\}/gm);
    const documented = [...interfaces].flatMap(([body, name]) =>
      [...body.matchAll(/Default ([^.]+)\.\s*\*\/\s*(\w+)/g)].map(([, text, option]) => [
        prefixes[name!]! + option,
        valueOf(text!),
      ]),
    );
    const isDeclaredByMysql2 = (path: string) => /^connection\.(?!port)/.test(path);
    expect(Object.fromEntries(documented)).toEqual(defaultsExcept(isDeclaredByMysql2));
  });

  it("hold for doctor's flags, in its page and its help", () => {
    const { instances, loadMs } = readArguments(['doctor', '--load']) as any;
    const actual = {
      '--instances': instances,
      '--pool-max': DEFAULTS['pool.max'],
      '--keepalive-ms': DEFAULTS['pool.keepaliveMs'],
      '--load-ms': loadMs,
    };
    const inPage = cellsOf('docs/doctor.md', 'Default').map(({ name, value }) => [
      name.split(' ')[0],
      value,
    ]);
    const inHelp = [...HELP.matchAll(/(--[\w-]+) .*\(default .*?(\d+)\)/g)];
    expect(Object.fromEntries(inPage)).toEqual(actual);
    expect(Object.fromEntries(inHelp.map(([, flag, digits]) => [flag, Number(digits)]))).toEqual(
      actual,
    );
  });

  it('hold for the outbox, whose retry options are its own', () => {
    const { retry, hasWorker: _hasWorker, ...worker } = resolveOutboxSettings({});
    const stated = cellsOf('docs/outbox.md', 'Default').filter(({ name }) => name.includes('.'));
    expect(Object.fromEntries(stated.map(({ name, value }) => [name, value]))).toEqual(
      flatten({ worker, retry }),
    );
  });

  it('hold wherever a page gives one after the full name of an option', () => {
    const known: Values = { ...DEFAULTS, connectTimeout: DEFAULTS['connection.connectTimeout'] };
    const pages = readdirSync(new URL('../../docs', import.meta.url))
      .filter((name) => name.endsWith('.md') && name !== 'outbox.md')
      .map((name) => `docs/${name}`);
    // As in "`pool.max` (10)", "`pool.max` (default 10)" and "`pool.max`, 10 by default".
    const inProse =
      /`([\w.]+)`(?: \((?:default:? )?(\d[^)]*)\)|,? (?:is )?(\d[\d ,]*(?:m?s )?)by default)/g;
    const stated = ['README.md', ...pages]
      .flatMap((page) =>
        [
          ...cellsOf(page, 'Default'),
          ...[...read(page).replace(/\s+/g, ' ').matchAll(inProse)].map(([, name, one, other]) => ({
            name: name!,
            value: valueOf((one ?? other)!),
          })),
        ].map(({ name, value }) => ({ page, name, value })),
      )
      .filter(({ name, value }) => name in known && value !== undefined);

    expect(stated).toContainEqual(
      expect.objectContaining({ page: 'docs/doctor.md', name: 'connectTimeout' }),
    );
    expect(stated.filter(({ name, value }) => value !== known[name])).toEqual([]);
  });
});

it('lists exactly the environment variables that are read', () => {
  const listed = read('docs/configuration.md')
    .split('## Environment variables')[1]!
    .split('\n')
    .filter((line) => line.startsWith('|'))
    .flatMap((line) => [...line.matchAll(/`([A-Z_]+)`/g)].map(([, name]) => PREFIX + name));
  expect(listed.sort()).toEqual([...KNOWN_VARIABLES].sort());
});
