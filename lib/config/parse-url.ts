import { parseAddress } from './address.js';
import { unwrap } from './fields.js';
import { isKeyValueString, parseKeyValueString } from './parse-key-values.js';
import type { Problems } from './problems.js';
import { readParameters, type ServerRequest } from './url-parameters.js';

// Split by hand: the URL class puts its input, password and all, on its errors, and reads
// `user:12#ss@host` as the host `user` and the port 12.
const SCHEME = /^(?:jdbc:)?(?:mysql2?|mariadb)(?:\+\w+)?:\/\//i;
const PARTS = /^(?:([^/?#]*)@)?([^/?#@]*)(?:\/([^?#@]*))?(?:\?([^#@]*))?$/s;

export const URL_FORM = 'mysql://user:password@host:3306/database';
export const DEFAULT_PORT = 3306;

/** What consoles print beside a URL, and what each is. */
const OTHER_FORMS: readonly (readonly [RegExp, string])[] = [
  [/^(?:mysql|mysqlsh|mariadb)\s/, 'is a command line'],
  [/^(?:[^/]*@)?(?:tcp|unix)\(/, "is a DSN for Go's driver"],
  [/^mysql:\w+=/, "is a DSN for PHP's PDO"],
  [/^jdbc:\w+:\w+:\/\//, 'is a JDBC URL for several hosts, which belong in failoverHosts'],
  [/^mysqlx:/, "is for MySQL's X Protocol, which has a port of its own"],
];

function splitAt(text: string, separator: string): [string, string | undefined] {
  const at = text.indexOf(separator);
  return at < 0 ? [text, undefined] : [text.slice(0, at), text.slice(at + 1)];
}

function whyUnreadable(url: string): string | undefined {
  if (url === '') return `is empty; expected ${URL_FORM}`;
  if (/^(?:export\s+)?\w+\s*=/.test(url))
    return 'starts with NAME=; give only what follows the "="';
  if (/^["'`]/.test(url)) return 'starts with a quote that is not closed at its end';
  const otherForm = OTHER_FORMS.find(([pattern]) => pattern.test(url))?.[1];
  if (otherForm) return `${otherForm}; write it as ${URL_FORM}`;
  if (!SCHEME.test(url)) return `must start with mysql:// or mariadb://, as in ${URL_FORM}`;
  if (/\p{Cc}/u.test(url)) return 'has a line break or other control character inside';
  if (/\s#[^@]*$/.test(url)) return 'ends in a "# comment"; put the comment on a line of its own';
  if (!PARTS.test(url.replace(SCHEME, ''))) {
    return (
      'is ambiguous: in a user name or password write "#" as %23, "/" as %2F and "?" as %3F; ' +
      'after the host write "@" as %40 and "#" as %23'
    );
  }
  try {
    decodeURIComponent(url);
    return undefined;
  } catch {
    return 'has a "%" that starts no valid UTF-8 escape; write a literal "%" as %25';
  }
}

/** What a URL says, or `undefined` if it cannot be read. No problem quotes the URL. */
export function parseUrl(
  input: string,
  path: string,
  problems: Problems,
): ServerRequest | undefined {
  const url = unwrap(input);
  if (isKeyValueString(url)) return withDefaultPort(parseKeyValueString(url, path, problems));
  const unreadable = whyUnreadable(url);
  if (unreadable !== undefined) {
    problems.add(path, unreadable);
    return undefined;
  }
  const [, login = '', place = '', database = '', query = ''] = PARTS.exec(
    url.replace(SCHEME, ''),
  )!;
  const server: ServerRequest = { options: {}, tls: [] };
  const { options } = server;

  const [user, password] = splitAt(login, ':');
  if (user !== '') options.user = decodeURIComponent(user);
  if (password !== undefined) options.password = decodeURIComponent(password);

  const address = decodeURIComponent(place);
  if (address.startsWith('/')) {
    options.socketPath = address;
  } else if (address !== '') {
    const parsed = parseAddress(address);
    if (typeof parsed === 'string') {
      // Without an "@" the rest may be a password, as in a URL that an env file cut at a "#".
      const cut =
        login === ''
          ? '; if the URL was cut short at a "#" in the password, write that as %23'
          : '';
      problems.add(path, parsed + cut);
      if (login === '') return undefined;
    }
    Object.assign(options, typeof parsed === 'string' ? { host: '' } : parsed);
  }

  const name = database.replace(/\/$/, '');
  if (/[/&;=\s"'`]/.test(name)) {
    problems.add(
      path,
      'has a stray character in its database name; start parameters with "?", and percent-encode what belongs to the name',
    );
  }
  if (name !== '') options.database = decodeURIComponent(name);

  const parameters = query
    .split('&')
    .filter((pair) => pair !== '')
    .map((pair) => splitAt(pair, '='))
    .map(([key, value = '']) => [decodeURIComponent(key), decodeURIComponent(value)] as const);
  readParameters(parameters, server, problems.name(path), 'write "&" as %26', problems);
  return withDefaultPort(server);
}

/** A replica's connection string that has no port must not inherit the primary's. */
function withDefaultPort(server: ServerRequest | undefined): ServerRequest | undefined {
  if (server?.options.host !== undefined) server.options.port ??= DEFAULT_PORT;
  return server;
}
