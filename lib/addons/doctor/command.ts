import { readFileSync } from 'node:fs';
import { parseEnv } from 'node:util';
import { databaseOptionsFromEnv } from '../../config/from-env.js';
import { Problems } from '../../config/problems.js';
import { readVariables } from '../../config/read-variables.js';
import { resolveSettings } from '../../config/resolve-settings.js';
import type { Settings } from '../../config/settings.js';
import { DatabaseConfigError } from '../../errors/input-errors.js';
import { type Arguments, HELP, readArguments, UsageError } from './arguments.js';
import { examine } from './examine.js';
import { formatReport } from './format.js';
import { runLoad } from './load.js';
import type { Report } from './report.js';
import { targetsOf } from './target.js';

type Environment = Readonly<Record<string, string | undefined>>;

export interface Terminal {
  readonly env: Environment;
  /** The path of a file with more variables. It need not exist. */
  readonly envFile?: string;
  /** A line of standard output. */
  readonly print: (text: string) => unknown;
  /** A line of standard error. */
  readonly warn: (text: string) => unknown;
}

const ADDRESS_VARIABLES = ['DATABASE_URL', 'DATABASE_HOST', 'DATABASE_SOCKET'];

function readEnvFile(path: string): Environment | undefined {
  try {
    return parseEnv(readFileSync(path, 'utf8')) as Environment;
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    // A folder of this name is usually a Python environment.
    if (code === 'ENOENT' || code === 'EISDIR') return undefined;
    throw new UsageError(`Cannot read ${path} (${code}).`);
  }
}

/** The file counts only if nothing else names a server, or its password could go to another one. */
function environmentFor({ url }: Arguments, { env, envFile, warn }: Terminal): Environment {
  const { variables } = readVariables(env, new Problems());
  const hasAddress = url !== undefined || ADDRESS_VARIABLES.some((name) => variables.has(name));
  const fromFile = hasAddress || envFile === undefined ? undefined : readEnvFile(envFile);
  if (!fromFile) return env;
  warn(`Reading ${envFile}`);
  return { ...fromFile, ...env };
}

function settingsFor({ url, poolMax, keepaliveMs }: Arguments, env: Environment): Settings {
  const problems = new Problems();
  const { variables } = readVariables(env, problems);
  if (url === undefined && !ADDRESS_VARIABLES.some((name) => variables.has(name))) {
    problems.throwIfAny();
    throw new UsageError('Give a url, or set DATABASE_URL.');
  }
  // Beside a url, the environment's host and password belong to some other server.
  const options =
    url === undefined
      ? databaseOptionsFromEnv(env)
      : { url, pool: { max: variables.get('DATABASE_POOL_MAX') } };
  const { pool = {} } = options;
  const max = poolMax ?? pool.max;
  return resolveSettings({ ...options, pool: { ...pool, min: 0, max, keepaliveMs } });
}

async function diagnose(given: Arguments, terminal: Terminal): Promise<Report> {
  const { instances, loadMs } = given;
  const settings = settingsFor(given, environmentFor(given, terminal));
  const targets = targetsOf(settings);
  const servers = await Promise.all(targets.map((each) => examine(each, settings, instances)));
  const first = servers.findIndex(({ role, findings }) => findings && role !== 'replica');
  const findings = servers[first]?.findings;
  const load =
    loadMs && findings
      ? await runLoad(targets[first]!, findings, settings, loadMs, terminal.warn)
      : undefined;
  const hasFailed = servers.some(({ checks }) => checks.some(({ status }) => status === 'fail'));
  return { ok: !hasFailed && load?.error === undefined, servers, load };
}

/** Runs the command line, and gives the exit code. */
export async function runCommand(args: readonly string[], terminal: Terminal): Promise<number> {
  try {
    const given = readArguments(args);
    if (given === 'help') {
      terminal.print(HELP);
      return 0;
    }
    const report = await diagnose(given, terminal);
    terminal.print(given.json ? JSON.stringify(report, null, 2) : formatReport(report));
    return report.ok ? 0 : 1;
  } catch (error) {
    if (!(error instanceof UsageError || error instanceof DatabaseConfigError)) throw error;
    terminal.warn(`${error.message}\nSee nestjs-steady-mysql doctor --help.`);
    if (args.includes('--json')) {
      terminal.print(JSON.stringify({ ok: false, error: error.message }, null, 2));
    }
    return 2;
  }
}
