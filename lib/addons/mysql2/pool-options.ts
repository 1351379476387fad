import { isDeepStrictEqual } from 'node:util';
import type { PoolOptions } from 'mysql2';
import { UNSUPPORTED_OPTIONS } from '../../config/connection-fields.js';
import type { EndpointSettings } from '../../config/settings.js';
import { DatabaseConfigError } from '../../errors/input-errors.js';

/** The options that say how mysql2 reads rows. It takes them for each query. */
export const RESULT_OPTIONS = [
  'bigNumberStrings',
  'dateStrings',
  'decimalNumbers',
  'jsonStrings',
  'nestTables',
  'rowsAsArray',
  'supportBigNumbers',
  'typeCast',
];

export type Options = Readonly<Record<string, unknown>>;

/** They say how to reach the server or to run a pool, and change no value. */
const LEFT_TO_MODULE = new Set(
  (
    'host port socketPath localAddress user password connectTimeout acquireTimeout insecureAuth ' +
    'allowPublicKeyRetrieval serverPublicKey enableCleartextPlugin authPlugins compress debug ' +
    'trace enableKeepAlive keepAliveInitialDelay connectionLimit maxIdle idleTimeout queueLimit ' +
    'waitForConnections resetOnRelease gracefulEnd maxPreparedStatements connectAttributes ' +
    'disableEval'
  ).split(' '),
);
const REFUSED: Readonly<Record<string, string>> = {
  multipleStatements: UNSUPPORTED_OPTIONS.multipleStatements,
  namedPlaceholders: 'is not supported: use ? placeholders',
  queryFormat: 'is not supported: it replaces the escaping of values',
  uri: "is not supported: set DatabaseModule's url",
};

/** A zone as minutes east of UTC. The process's zone has none if its offset changes in the year. */
function offsetOf(zone: string | undefined): unknown {
  if (zone === 'Z') return 0;
  if (zone === 'local') {
    const year = new Date().getFullYear();
    const [winter, summer] = [0, 6].map((month) => -new Date(year, month).getTimezoneOffset());
    return winter === summer ? winter : zone;
  }
  const [, sign, hours, minutes] = /^([ +-])(\d\d):(\d\d)$/.exec(zone ?? '') ?? [];
  return sign ? (sign === '-' ? -1 : 1) * (Number(hours) * 60 + Number(minutes)) : zone;
}

/** mysql2's default is 'local', so leaving the option out is a choice too. */
function timezoneProblem(
  given: string | undefined,
  { timezone }: EndpointSettings,
): string | undefined {
  const wanted = given || 'local';
  if (offsetOf(wanted) === offsetOf(timezone)) return undefined;
  const stated = given ? `is '${given}'` : "is not set, which means 'local'";
  return (
    `timezone ${stated}, but DatabaseModule uses '${timezone}', so dates would shift. If your ` +
    `DATETIME columns hold times in '${wanted}', set connection.timezone to that in ` +
    `DatabaseModule. Otherwise set timezone: '${timezone}' here`
  );
}

function problemWith(name: string, value: unknown, endpoint: EndpointSettings): string | undefined {
  const own = (endpoint as Options)[name];
  if (!value || LEFT_TO_MODULE.has(name) || name === 'timezone') return undefined;
  if (Object.hasOwn(REFUSED, name)) return `${name} ${REFUSED[name]}`;
  if (name === 'ssl' && own) return undefined;
  const isSame =
    name === 'charset'
      ? (value as string).toLowerCase() === (endpoint.charset ?? 'utf8mb4').toLowerCase()
      : isDeepStrictEqual(value, own ?? []);
  if (isSame) return undefined;
  return (
    `${name} differs from DatabaseModule's, whose connections are used. Set connection.${name} ` +
    'there, or remove it here'
  );
}

export const isLayerOption = (name: string): boolean =>
  RESULT_OPTIONS.includes(name) || name === 'stringifyObjects';

/** The options that apply to each query. */
export function layerOptionsIn(options: PoolOptions): Options {
  return Object.fromEntries(
    Object.entries(options).filter(([name, value]) => value !== undefined && isLayerOption(name)),
  );
}

/** Like `layerOptionsIn`, but it throws for options that would be lost. */
export function readPoolOptions(options: PoolOptions, endpoint: EndpointSettings): Options {
  const others = Object.entries(options).filter(([name]) => !isLayerOption(name));
  const problems = [
    timezoneProblem(options.timezone, endpoint),
    ...others.map(([name, value]) => problemWith(name, value, endpoint)),
  ].filter((problem) => problem !== undefined);
  if (problems.length === 0) return layerOptionsIn(options);
  throw new DatabaseConfigError(problems.map((problem) => `mysql2Driver: ${problem}`));
}
