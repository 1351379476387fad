import { parseArgs } from 'node:util';
import { nearestName } from '../../config/unknown-keys.js';

export const HELP = `Usage: nestjs-steady-mysql doctor [url] [options]

Says what is wrong with a connection to MySQL or MariaDB, or how well it suits the pool.
Without a url it reads DATABASE_URL and the other DATABASE_* variables. It writes nothing.

Options:
  --instances <n>     App processes that share the server (default 1)
  --pool-max <n>      The app's pool.max (default DATABASE_POOL_MAX, or 10)
  --keepalive-ms <n>  The app's pool.keepaliveMs (default 60000)
  --load              Run a read-only load over several pool sizes
  --load-ms <n>       Time for each pool size, 30000 at most (default 2000)
  --json              Print the report as JSON
  -h, --help          Print this text

Exit codes: 0 no check failed, 1 a check failed, 2 wrong arguments or settings.`;

const OPTIONS = {
  instances: { type: 'string' },
  'pool-max': { type: 'string' },
  'keepalive-ms': { type: 'string' },
  load: { type: 'boolean' },
  'load-ms': { type: 'string' },
  json: { type: 'boolean' },
  help: { type: 'boolean', short: 'h' },
} as const;

/** Its message repeats no argument, as any of them may be a password or a piece of one. */
export class UsageError extends Error {}

export interface Arguments {
  readonly url: string | undefined;
  readonly instances: number;
  readonly poolMax: number | undefined;
  readonly keepaliveMs: number | undefined;
  /** For each pool size. Undefined without `--load`. */
  readonly loadMs: number | undefined;
  readonly json: boolean;
}

function checkOption(name: string, hasValue: boolean, position: number): void {
  if (!Object.hasOwn(OPTIONS, name)) {
    const nearest = nearestName(name, Object.keys(OPTIONS));
    const hint = nearest ? `; did you mean --${nearest}?` : '.';
    throw new UsageError(`Argument ${position} is an unknown option${hint}`);
  }
  const takesValue = OPTIONS[name as keyof typeof OPTIONS].type === 'string';
  if (takesValue === hasValue) return;
  throw new UsageError(`--${name} ${takesValue ? 'needs a value' : 'takes no value'}.`);
}

export function readArguments(args: readonly string[]): Arguments | 'help' {
  // Not strict, since the errors of parseArgs quote the argument.
  const config = { args: [...args], options: OPTIONS, strict: false, tokens: true } as const;
  const { values, positionals, tokens } = parseArgs(config);
  for (const token of tokens) {
    if (token.kind !== 'option') continue;
    checkOption(token.name, token.value !== undefined, token.index + 1);
  }
  if (values.help) return 'help';

  const whole = (name: keyof typeof OPTIONS, max: number): number | undefined => {
    if (values[name] === undefined) return undefined;
    const text = String(values[name]);
    if (/^[1-9]\d*$/.test(text) && Number(text) <= max) return Number(text);
    throw new UsageError(`--${name} must be a whole number from 1 to ${max}.`);
  };
  const [command, url, ...surplus] = positionals;
  if (command !== 'doctor') throw new UsageError('The first argument must be the command: doctor.');
  if (surplus.length > 0) throw new UsageError('Give one url, in quotes if it has spaces.');
  const loadMs = whole('load-ms', 30_000);
  if (loadMs && !values.load) throw new UsageError('--load-ms needs --load.');
  return {
    url,
    instances: whole('instances', 100_000) ?? 1,
    poolMax: whole('pool-max', 100_000),
    keepaliveMs: whole('keepalive-ms', 2 ** 31 - 1),
    loadMs: values.load ? (loadMs ?? 2_000) : undefined,
    json: values.json === true,
  };
}
