import type { SslOptions } from 'mysql2';
import { profileCertificates } from './driver-lookup.js';
import { count, exactText, flag, isRecord, nested, satisfying, unwrap } from './fields.js';
import type { Problems } from './problems.js';
import { readSection } from './section.js';
import { fold } from './unknown-keys.js';

/** What one setting asks of TLS. It says nothing on what it leaves out. */
export interface TlsRequest {
  /** The setting's name, for messages. */
  readonly source: string;
  readonly enabled: boolean;
  /** VERIFY_CA: a certificate from the user's own CA is enough, whatever host it names. */
  readonly caSuffices?: boolean;
  readonly options: SslOptions;
}

type Mode = Omit<TlsRequest, 'source'>;

const spelled = (words: string, mode: Mode): [string, Mode][] =>
  words.split(' ').map((word) => [fold(word), mode]);

const MODES = new Map([
  ...spelled('false 0 no off none disabled disable', { enabled: false, options: {} }),
  // Elsewhere "preferred" may fall back to plaintext and "required" trusts any certificate.
  ...spelled('true 1 yes on required require preferred prefer allow', {
    enabled: true,
    options: {},
  }),
  ...spelled('verify-identity verify-full strict', {
    enabled: true,
    options: { rejectUnauthorized: true, verifyIdentity: true },
  }),
  ...spelled('verify-ca', {
    enabled: true,
    caSuffices: true,
    options: { rejectUnauthorized: true },
  }),
  ...spelled('no-verify skip-verify accept-invalid-certs trust', {
    enabled: true,
    options: { rejectUnauthorized: false },
  }),
]);

const RDS_PROFILE = 'Amazon RDS';

const isPem = (value: unknown): boolean =>
  ArrayBuffer.isView(value) || (typeof value === 'string' && value.includes('-----BEGIN'));
const pem = satisfying(
  (value) =>
    [value].flat().every((item) => isPem(isRecord(item) && 'pem' in item ? item.pem : item)),
  'must be PEM text or a Buffer: the content of the file, not its path',
);
const version = satisfying(
  (value) => typeof value === 'string' && /^TLSv1(?:\.[123])?$/.test(value),
  "must be a version such as 'TLSv1.2'",
);

export const sslFields = {
  ca: pem,
  cert: pem,
  key: pem,
  crl: pem,
  pfx: nested,
  passphrase: exactText,
  ciphers: exactText,
  ecdhCurve: exactText,
  sigalgs: exactText,
  secureOptions: count(0),
  minVersion: version,
  maxVersion: version,
  rejectUnauthorized: flag,
  verifyIdentity: flag,
} satisfies Record<keyof SslOptions, unknown>;

/** Reads a boolean, a mode, a profile's name, or mysql2's `ssl` object. */
export function readTlsRequest(input: unknown, path: string, problems: Problems): TlsRequest[] {
  if (input === undefined) return [];
  const source = problems.name(path);
  if (isRecord(input)) {
    const options = readSection(sslFields, input, path, problems) as SslOptions;
    return [{ source, enabled: true, options }];
  }
  const word =
    typeof input === 'string' || typeof input === 'boolean' ? fold(unwrap(String(input))) : '';
  const mode = MODES.get(word);
  if (mode) return [{ source, ...mode }];
  if (word === fold(RDS_PROFILE)) {
    return [{ source, enabled: true, options: { ca: profileCertificates(RDS_PROFILE) } }];
  }
  problems.add(
    path,
    `must be true, false, required, verify-identity, verify-ca, no-verify, disabled or ${RDS_PROFILE}`,
  );
  return [];
}
