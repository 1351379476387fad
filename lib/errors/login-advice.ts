import { type DriverError, serverErrno } from './driver-error.js';
import { flavourOfVersion } from './flavour.js';

/** What the server showed of itself before the login ended. */
export interface Handshake {
  /** Empty until the server has greeted. */
  version: string;
  offersTls: boolean;
  /** How `caching_sha2_password` checked the password. Unknown under TLS. */
  passwordCheck: 'cached' | 'full' | undefined;
}

/** One attempt to log in: what the client was told to do, and what the server showed. */
export interface LoginAttempt {
  readonly handshake: Readonly<Handshake>;
  /** Over TLS or a Unix socket, where the password needs no RSA key. */
  readonly isSecure: boolean;
  readonly isLoopback: boolean;
  readonly hasOwnCa: boolean;
  readonly hasPinnedKey: boolean;
}

/** Settings that solve a problem, in the two forms that can be pasted. */
interface Remedy {
  readonly purpose: string;
  readonly url: string;
  readonly connection: string;
}

const VERIFY_CA: Remedy = {
  purpose: "Use TLS, and trust the server's CA whatever host its certificate names",
  url: 'ssl-mode=VERIFY_CA&ssl-ca=/path/to/ca.pem',
  connection: "ssl: { ca: readFileSync('/path/to/ca.pem'), verifyIdentity: false }",
};
const NO_VERIFY: Remedy = {
  purpose: 'On a network that you trust, use TLS without checking the certificate',
  url: 'ssl-mode=no-verify',
  connection: "ssl: 'no-verify'",
};
const PIN_KEY: Remedy = {
  purpose: "Give the server's RSA key, which is public_key.pem in its data directory",
  url: 'server-public-key-path=/path/to/public_key.pem',
  connection: "serverPublicKey: readFileSync('/path/to/public_key.pem')",
};
const FETCH_KEY: Remedy = {
  purpose: 'On a network that you trust, let the server send its RSA key',
  url: 'allowPublicKeyRetrieval=true',
  connection: 'allowPublicKeyRetrieval: true',
};
const NO_TLS: Remedy = {
  purpose: 'On a network that you trust, connect without TLS',
  url: 'ssl-mode=DISABLED',
  connection: 'ssl: false',
};
const CLEARTEXT: Remedy = {
  purpose: 'Allow it, and keep TLS on to protect the password',
  url: 'enableCleartextPlugin=true',
  connection: 'enableCleartextPlugin: true',
};

const ABOUT_CA =
  "ca.pem comes from your provider, or from the data directory of a MySQL server that made its own certificate. If the certificate lists the server's host name, use VERIFY_IDENTITY or verifyIdentity: true, which is safer.";
const ABOUT_MARIADB_CERTIFICATE =
  'A client cannot check the certificate that MariaDB makes by itself at each start. It is safer to give the server a certificate from a CA, and to set that CA as connection.ssl.ca.';

const ACCESS_DENIED = 1045;
const PLUGIN_NOT_LOADED = 1524;
const TLS_REQUIRED = 3159;

function offer({ purpose, url, connection }: Remedy): string {
  return `- ${purpose}: \`${url}\` in the URL, or \`connection: { ${connection} }\`.`;
}

function together(one: Remedy, other: Remedy): Remedy {
  return {
    purpose: one.purpose,
    url: `${one.url}&${other.url}`,
    connection: `${one.connection}, ${other.connection}`,
  };
}

/** MariaDB does so from 11.4 on. Its older releases put `5.5.5-` before their version. */
function mayHaveUncheckableCertificate({ version }: Handshake): boolean {
  const [, major = 0, minor = 0] = /(\d+)\.(\d+)\.\d+(?:-\d+)?-MariaDB/i.exec(version) ?? [];
  return Number(major) * 100 + Number(minor) >= 1104;
}

function logsInWithRsaKey({ version }: Handshake): boolean {
  return flavourOfVersion(version) === 'mysql' && Number.parseInt(version, 10) >= 8;
}

/** How to turn TLS on, given the certificate that this kind of server makes by itself. */
export function tlsAdvice(handshake: Handshake, alongWith?: Remedy): string[] {
  if (!handshake.offersTls) return [];
  const [remedy, note] = mayHaveUncheckableCertificate(handshake)
    ? [NO_VERIFY, ABOUT_MARIADB_CERTIFICATE]
    : [VERIFY_CA, ABOUT_CA];
  return [offer(alongWith ? together(remedy, alongWith) : remedy), note];
}

/** The ways to log in that need nothing from the server's password cache. */
export function fullLoginAdvice(handshake: Handshake): string[] {
  return ['Use one of these settings:', ...tlsAdvice(handshake), offer(PIN_KEY), offer(FETCH_KEY)];
}

function wrongHostAdvice(error: DriverError, { hasOwnCa }: LoginAttempt): string[] {
  const { cert } = error as { cert?: { subjectaltname?: string } };
  const byName = cert?.subjectaltname
    ? 'Connect by a name that the certificate lists.'
    : 'The certificate lists no host, as with one that MySQL made by itself.';
  return hasOwnCa
    ? [
        `${byName} With a CA of your own, this works in place of your TLS settings:`,
        offer(VERIFY_CA),
      ]
    : [byName];
}

function certificateAdvice(error: DriverError, attempt: LoginAttempt): string[] {
  const { message } = error;
  if (/does not match certificate/.test(message)) return wrongHostAdvice(error, attempt);
  if (/has expired|not yet valid/.test(message)) {
    return ["Renew the server's certificate, or correct this machine's clock."];
  }
  if (!/self.signed|unable to (get|verify)|signature failure/.test(message)) {
    return ['Check ssl.minVersion, ssl.ciphers and the client certificate against the server.'];
  }
  const cause = attempt.hasOwnCa
    ? "The CA in connection.ssl.ca did not sign this server's certificate."
    : "No public CA signed the server's certificate, and connection.ssl.ca is not set.";
  // Only a certificate that is its own issuer can be MariaDB's automatic one.
  const isOwnIssuer = /^self.signed certificate(?! in)/.test(message);
  return [
    `${cause} Use this in place of your TLS settings:`,
    ...(isOwnIssuer ? tlsAdvice(attempt.handshake) : [offer(VERIFY_CA), ABOUT_CA]),
  ];
}

function cleartextAdvice({ handshake, isSecure }: LoginAttempt): string[] {
  if (isSecure) return [offer(CLEARTEXT)];
  if (handshake.offersTls) return tlsAdvice(handshake, CLEARTEXT);
  const purpose = 'The server has no TLS, so allow it only on a network that you trust';
  return [offer({ ...CLEARTEXT, purpose })];
}

function changeAccount({ version }: Handshake): string {
  const method = flavourOfVersion(version) === 'mariadb' ? '' : ' WITH caching_sha2_password';
  return `Give the account a standard password: \`ALTER USER '<user>'@'<host>' IDENTIFIED${method} BY '<password>'\`.`;
}

function refusedLoginAdvice(attempt: LoginAttempt): string[] {
  const { handshake, isSecure, isLoopback, hasPinnedKey } = attempt;
  if (isSecure) return [];
  if (hasPinnedKey && handshake.passwordCheck === 'full') {
    return ['Each server has its own RSA key: is serverPublicKey that of this server?'];
  }
  // A server on this machine seldom requires TLS.
  const tls = isLoopback ? [] : tlsAdvice(handshake);
  return tls.length > 0
    ? ['If they are right, the account or the server may require TLS:', ...tls]
    : [];
}

/** Why the login failed: mysql2's message, except where that would mislead. */
export function describeLoginFailure(error: DriverError): string {
  if (error.code === 'PUBLIC_KEY_RETRIEVAL_NOT_ALLOWED') {
    return 'The login needs a safe way to send the password (public key retrieval is not allowed).';
  }
  if (serverErrno(error) === ACCESS_DENIED) {
    return `${error.message}. The user or the password is probably wrong.`;
  }
  const plugin = /unknown plugin ([\w-]+)/.exec(error.message)?.[1];
  if (plugin) return `The account logs in with ${plugin}, a plugin that mysql2 does not have.`;
  // Node's error for a name with several addresses has a code but no message.
  return error.message || String(error.code);
}

/** What to change, as lines of text, so that this login works on this server. */
export function loginAdvice(error: DriverError, attempt: LoginAttempt): string[] {
  const { handshake } = attempt;
  switch (serverErrno(error) ?? error.code) {
    case 'PUBLIC_KEY_RETRIEVAL_NOT_ALLOWED':
      return fullLoginAdvice(handshake);
    case 'HANDSHAKE_SSL_ERROR':
      return certificateAdvice(error, attempt);
    case 'HANDSHAKE_NO_SSL_SUPPORT':
      return [
        'TLS was asked for, so no connection was made without it. Turn TLS on in the server, or use this in place of your TLS settings:',
        offer(logsInWithRsaKey(handshake) ? together(NO_TLS, FETCH_KEY) : NO_TLS),
      ];
    case 'MYSQL_CLEAR_PASSWORD_NOT_ENABLED':
      return [
        'The account takes its password as plain text, as with an IAM token, LDAP or PAM.',
        ...cleartextAdvice(attempt),
      ];
    case 'AUTH_SWITCH_PLUGIN_ERROR':
      return error.message.includes('unknown plugin')
        ? [`${changeAccount(handshake)} Or give the plugin in connection.authPlugins.`]
        : [];
    case PLUGIN_NOT_LOADED:
      return [changeAccount(handshake)];
    case TLS_REQUIRED:
      return ['The server requires TLS.', ...tlsAdvice(handshake)];
    case ACCESS_DENIED:
      return refusedLoginAdvice(attempt);
    default:
      return [];
  }
}
