import { isUtf8 } from 'node:buffer';
import { readFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import {
  intendedVariable,
  withoutLineEnd,
  PASSWORD_FILE,
  PEM_VARIABLES,
  SERVER_PUBLIC_KEY,
  VARIABLES,
} from './env-variables.js';
import { unwrap } from './fields.js';
import type { ConnectionOptions, DatabaseOptions } from './options.js';
import { readPem } from './pem-file.js';
import { Problems } from './problems.js';
import { type ConfigReader, readVariables, type Variables } from './read-variables.js';
import { readSettings } from './resolve-settings.js';
import { readField } from './section.js';
import { readTlsRequest } from './tls-request.js';
import { combineTls } from './tls-settings.js';

/**
 * Options from `DATABASE_URL` and the other `DATABASE_*` variables, read from `process.env` or from
 * Nest's `ConfigService`. Throws a `DatabaseConfigError` that names each variable to fix.
 *
 * @example
 * DatabaseModule.forRootAsync({ useFactory: () => databaseOptionsFromEnv() });
 */
export function databaseOptionsFromEnv(
  env: Readonly<Record<string, string | undefined>> | ConfigReader = process.env,
): DatabaseOptions {
  const names = new Map(Object.entries(VARIABLES).map(([name, [path]]) => [path, name]));
  names.set('connection.serverPublicKey', SERVER_PUBLIC_KEY);
  const problems = new Problems(names);
  const { variables, blank } = readVariables(env, problems);
  const options: DatabaseOptions = {};

  for (const name of variables.keys()) {
    const intended = intendedVariable(name, variables.has('DATABASE_URL'));
    if (intended && !variables.has(intended))
      problems.add(name, `is not read; did you mean ${intended}?`);
  }
  for (const [name, [path, field]] of Object.entries(VARIABLES)) {
    const value = variables.get(name);
    if (value === undefined) continue;
    if (value.includes('\ufffd')) problems.add(name, 'is not valid UTF-8; save its file as UTF-8');
    setOption(options, path, readField(field, value, name, problems));
  }
  setOption(options, 'connection.password', readPasswordFile(variables, problems));
  setOption(options, 'connection.ssl', readCertificates(variables, problems));
  setOption(
    options,
    'connection.serverPublicKey',
    readPemVariable(variables, SERVER_PUBLIC_KEY, problems),
  );

  const hasAddress = options.url ?? options.connection?.host ?? options.connection?.socketPath;
  if (!hasAddress && blank.has('DATABASE_URL')) options.url = '';
  if (!variables.has('DATABASE_SSL')) names.set('connection.ssl', 'DATABASE_SSL_*');
  options.replicas?.forEach((_, index) =>
    names.set(`replicas[${index}].url`, `DATABASE_REPLICA_URLS[${index}]`),
  );
  readSettings(options, problems);
  problems.throwIfAny();
  return options;
}

function setOption(options: object, path: string, value: unknown): void {
  if (value === undefined) return;
  const [first = '', second] = path.split('.');
  const parent = options as Record<string, unknown>;
  parent[first] =
    second === undefined ? value : Object.assign(parent[first] ?? {}, { [second]: value });
}

function readPasswordFile(variables: Variables, problems: Problems): ConnectionOptions['password'] {
  const value = variables.get(PASSWORD_FILE);
  if (value === undefined) return undefined;
  if (variables.has('DATABASE_PASSWORD'))
    problems.add(PASSWORD_FILE, 'and DATABASE_PASSWORD are both set; remove one');
  const path = unwrap(value);
  try {
    if (!isUtf8(readFileSync(path))) problems.add(PASSWORD_FILE, 'names a file that is not UTF-8');
  } catch (error) {
    problems.add(
      PASSWORD_FILE,
      `names a file that cannot be read (${(error as NodeJS.ErrnoException).code})`,
    );
  }
  // TextDecoder drops a byte-order mark.
  return async () => withoutLineEnd(new TextDecoder().decode(await readFile(path)));
}

function readPemVariable(
  variables: Variables,
  name: string,
  problems: Problems,
): string | undefined {
  const value = variables.get(name);
  return value && readPem(unwrap(value), name, problems);
}

/** `DATABASE_SSL` and the certificates as one `ssl` object, if there are certificates. */
function readCertificates(variables: Variables, problems: Problems): ConnectionOptions['ssl'] {
  const certificates = Object.entries(PEM_VARIABLES).flatMap(([source, part]) => {
    const pem = readPemVariable(variables, source, problems);
    return pem ? [{ source, enabled: true, options: { [part]: pem } }] : [];
  });
  if (certificates.length === 0) return undefined;
  const mode = readTlsRequest(variables.get('DATABASE_SSL'), 'DATABASE_SSL', problems);
  const { options, caSuffices } = combineTls([...mode, ...certificates], problems)!;
  return caSuffices && options.ca ? { ...options, verifyIdentity: false } : options;
}
