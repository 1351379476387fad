import type { Problems } from './problems.js';
import { fold } from './unknown-keys.js';
import { type Parameter, readParameters, type ServerRequest } from './url-parameters.js';

// The form of .NET, which Azure prints: `Server=db;Port=3306;Uid=app;Pwd="a;b"`.
const PAIR =
  /[\s;]*([^=;]+?)\s*=\s*(?:"((?:[^"]|"")*)"|'((?:[^']|'')*)'|(?!["'\s])([^;\n]*?))\s*(?:;[\s;]*|$)/gy;
const HOST_KEY = /(?:^|;)\s*(?:server|host|data ?source|addr(?:ess)?)\s*=/i;
const HOW_TO_ESCAPE = 'put double quotes around the password';

const SYNONYMS = new Map([
  ...['server', 'datasource', 'addr', 'address'].map((key) => [key, 'host'] as const),
  ...['uid', 'userid', 'username'].map((key) => [key, 'user'] as const),
  ...['connecttimeout', 'connectiontimeout'].map((key) => [key, 'connectTimeoutSeconds'] as const),
  ['pwd', 'password'],
  ['initialcatalog', 'database'],
  ['characterset', 'charset'],
  ['encrypt', 'ssl'],
]);

export function isKeyValueString(text: string): boolean {
  return /^[\w ]+=(?![\w:+]+:\/\/)/.test(text) && HOST_KEY.test(text);
}

/** What such a string says, or `undefined` if it cannot be read. No problem quotes a value. */
export function parseKeyValueString(
  text: string,
  path: string,
  problems: Problems,
): ServerRequest | undefined {
  const pairs = [...text.matchAll(PAIR)];
  if (pairs.map(([whole]) => whole).join('') !== text) {
    problems.add(
      path,
      `has a part that is not Key=value; if a password has a ";" or starts with a quote, ${HOW_TO_ESCAPE}`,
    );
    return undefined;
  }
  const parameters = pairs.map(([, key = '', inDouble, inSingle, bare = '']): Parameter => {
    const value = inDouble?.replaceAll('""', '"') ?? inSingle?.replaceAll("''", "'") ?? bare;
    const name = SYNONYMS.get(fold(key)) ?? key;
    // Azure prints the mode as C# code has it.
    return [name, fold(name) === 'sslmode' ? value.replace(/^MySqlSslMode\./, '') : value];
  });
  const server: ServerRequest = { options: {}, tls: [], prefersTls: true };
  readParameters(parameters, server, problems.name(path), HOW_TO_ESCAPE, problems);
  // A host that was refused is not also reported as missing.
  server.options.host ??= '';
  return server;
}
