import { generateKeyPairSync } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { resolveSettings } from '../../lib/config/resolve-settings.js';
import { problemsOf } from './problems-of.js';

const url = 'mysql://app:secret@db/bank';
const endpoint = (connection: any) => resolveSettings({ url, connection }).endpoints[0];
const { publicKey } = generateKeyPairSync('rsa', { modulusLength: 1_024 });
const keyText = publicKey.export({ type: 'spki', format: 'pem' });

describe("fetching the server's key", () => {
  it.each([
    [{ host: 'LOCALHOST' }, true],
    [{ host: '127.8.0.1' }, true],
    [{ host: '[::1]' }, true],
    [{ host: '::ffff:127.0.0.1' }, true],
    [{ host: 'localhost', allowPublicKeyRetrieval: false }, false],
    [{ host: 'localhost', serverPublicKey: keyText }, undefined],
    [{ host: 'localhost', stream: () => {} }, undefined],
    [{ host: '127.0.0.1.example.com' }, undefined],
    [{ host: 'localhost.example.com' }, undefined],
    [{ host: '192.0.2.1' }, undefined],
  ])('with %o is %s', (connection, allowed) => {
    expect(endpoint(connection).allowPublicKeyRetrieval).toBe(allowed);
  });

  it.each([
    ['mysql://localhost', [true, undefined, true, undefined, true]],
    ['mysql://db', [undefined, undefined, true, undefined, true]],
    ['mysql://db?allowPublicKeyRetrieval=false', [false, false, false, false, false]],
  ])("goes by each server's own address beside %s", (primary, allowed) => {
    const { endpoints, replicas } = resolveSettings({
      url: primary,
      failoverHosts: ['db-2', '127.0.0.1:3307'],
      replicas: [{ url: 'mysql://replica' }, { url: 'mysql://[::1]' }],
    });
    const all = [...endpoints, ...replicas.map((replica) => replica.endpoint)];
    expect(all.map((each) => each.allowPublicKeyRetrieval)).toEqual(allowed);
  });
});

describe('login options', () => {
  const credentials = () => ({ user: 'a', password: 'b' });

  it.each([keyText, Buffer.from(keyText), publicKey])('take a key as it is (%#)', (key) => {
    expect(endpoint({ serverPublicKey: key }).serverPublicKey).toBe(key);
  });

  it('take an empty key as none', () => {
    expect(endpoint({ serverPublicKey: '' })).toEqual(endpoint({}));
  });

  it.each([
    [{ credentials: credentials() }, 'must be a function'],
    [{ credentials, password: 'x' }, 'connection.password cannot go with credentials'],
  ])('refuse %o', (connection, text) => {
    expect(problemsOf(() => endpoint(connection))).toEqual([expect.stringContaining(text)]);
  });

  it('never mix credentials with another login', () => {
    const { endpoints, replicas } = resolveSettings({
      url,
      connection: { credentials },
      failoverHosts: ['db-2'],
      replicas: [{ url: 'mysql://r1' }, { url: 'mysql://reader:own@r2' }],
    });
    const all = [...endpoints, ...replicas.map((replica) => replica.endpoint)];
    expect(all.map((each) => [each.credentials, each.user, each.password])).toEqual([
      ...Array.from({ length: 3 }, () => [credentials, undefined, undefined]),
      [undefined, 'reader', 'own'],
    ]);
  });
});
