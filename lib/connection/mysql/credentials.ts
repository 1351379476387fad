import { isRecord } from '../../config/fields.js';
import type { Credentials } from '../../config/options.js';
import type { EndpointSettings } from '../../config/settings.js';
import { ConnectionError } from '../../errors/connection-errors.js';

/** A store of secrets can be down for a moment, so its failure is transient. */
async function ask(option: string, source: () => unknown): Promise<unknown> {
  try {
    return await source();
  } catch (cause) {
    throw new ConnectionError(`The connection.${option} function failed.`, {
      cause,
      transient: true,
    });
  }
}

/** The user and password for one new connection. No error quotes what a function gave. */
export async function credentialsFor({
  user,
  password,
  credentials,
}: EndpointSettings): Promise<Partial<Credentials>> {
  if (credentials) {
    const given = await ask('credentials', credentials);
    if (isRecord(given) && typeof given.user === 'string' && typeof given.password === 'string') {
      return { user: given.user, password: given.password };
    }
    const hint = isRecord(given) && 'username' in given ? ' Rename username to user.' : '';
    throw new ConnectionError(
      `The connection.credentials function must give { user, password }, both as strings.${hint}`,
    );
  }
  if (typeof password !== 'function') return { user, password };
  const given = await ask('password', password);
  if (typeof given === 'string') return { user, password: given };
  throw new ConnectionError(`The connection.password function gave ${typeof given}, no string.`);
}

/**
 * Settings that log in as the user of an earlier `login`. While that is still the current user, its
 * password is asked for anew, as the earlier one may have expired.
 */
export function withUserOf(endpoint: EndpointSettings, login: Credentials): EndpointSettings {
  if (!endpoint.credentials) return endpoint;
  const credentials = async (): Promise<Credentials> => {
    const { user, password = '' } = await credentialsFor(endpoint).catch(() => login);
    return user === login.user ? { user, password } : login;
  };
  return { ...endpoint, credentials };
}
