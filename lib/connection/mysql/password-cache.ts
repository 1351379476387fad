import type { EndpointSettings } from '../../config/settings.js';
import { fullLoginAdvice, type LoginAttempt } from '../../errors/login-advice.js';

// MySQL's standard login needs TLS, a socket or the server's RSA key, but only while the server's
// password cache lacks the account. Any client's login fills that cache, and a restart empties it.
// So an app can run for months on settings with which it cannot log in after a failover.

export const CACHED_LOGIN_RISK =
  "works only because the server has the password in its cache. After the server's next restart or failover, the login will fail.";

type Listener = (advice: readonly string[]) => void;

/** Keyed by one database's own settings, so that pools, monitors and kills all report alike. */
const listeners = new WeakMap<EndpointSettings, Listener>();

/** Calls `listener` at the first login to `endpoint` that would fail without the cache. */
export function onceLoginNeedsCache(endpoint: EndpointSettings, listener: Listener): void {
  listeners.set(endpoint, listener);
}

export function needsPasswordCache(endpoint: EndpointSettings, attempt: LoginAttempt): boolean {
  const { allowPublicKeyRetrieval, authPlugins, authSwitchHandler } = endpoint;
  const hasOwnPlugin = (authPlugins?.['caching_sha2_password'] ?? authSwitchHandler) !== undefined;
  const canSendPassword =
    attempt.isSecure || attempt.hasPinnedKey || allowPublicKeyRetrieval === true || hasOwnPlugin;
  return attempt.handshake.passwordCheck === 'cached' && !canSendPassword;
}

export function noteLogin(endpoint: EndpointSettings, attempt: LoginAttempt): void {
  if (!needsPasswordCache(endpoint, attempt)) return;
  const listener = listeners.get(endpoint);
  listeners.delete(endpoint);
  listener?.(fullLoginAdvice(attempt.handshake));
}
