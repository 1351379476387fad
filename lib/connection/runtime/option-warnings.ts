import { type KeyLike, publicEncrypt } from 'node:crypto';
import { isIP } from 'node:net';
import type { EndpointSettings } from '../../config/settings.js';
import { describeEndpoint } from '../mysql/open-connection.js';
import { CACHED_LOGIN_RISK, onceLoginNeedsCache } from '../mysql/password-cache.js';
import type { Runtime } from './runtime.js';

function canEncrypt(key: unknown): boolean {
  try {
    publicEncrypt({ key: key as KeyLike }, Buffer.alloc(1));
    return true;
  } catch {
    return false;
  }
}

/** These are no errors, since an app can connect without ever using the value. */
function unusableOptions({ localAddress, serverPublicKey }: EndpointSettings): string[] {
  const messages: string[] = [];
  if (localAddress !== undefined && !isIP(localAddress)) {
    messages.push('connection.localAddress is ignored, because it is not an IP address.');
  }
  if (serverPublicKey !== undefined && !canEncrypt(serverPublicKey)) {
    messages.push(
      'connection.serverPublicKey is not an RSA public key, so a login that needs it will fail, ' +
        "as after the server's next restart. Give the key itself, not its path: " +
        "readFileSync('/path/to/public_key.pem').",
    );
  }
  return messages;
}

/** Warns of connection options that do not do what they seem to, or will stop working. */
export function warnOfOptions({ name, settings, events }: Runtime): void {
  const warn = (code: string, message: string): void =>
    events.emit({ type: 'warning', pool: name, code, message });
  const endpoints = [...settings.endpoints, ...settings.replicas.map(({ endpoint }) => endpoint)];
  for (const message of new Set(endpoints.flatMap(unusableOptions))) {
    warn('unusable-option', message);
  }
  // A server that is first reached later, as a replica or failover host may be, is reported then.
  for (const endpoint of endpoints) {
    onceLoginNeedsCache(endpoint, (advice) => {
      const risk = `The login to ${describeEndpoint(endpoint)} ${CACHED_LOGIN_RISK}`;
      warn('login-needs-password-cache', `${risk} ${advice.join(' ')}`);
    });
  }
}
