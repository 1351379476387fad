import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { resolveSettings } from '../../lib/config/resolve-settings.js';
import { pem, pemFolder } from './pem-fixture.js';
import { errorOf, problemsOf } from './problems-of.js';

const { caFile } = pemFolder();
const endpoint = (url: string) => resolveSettings({ url }).endpoints[0];
const plain = 'mysql://app:secret@db:3307/bank';
const dotNet = 'Server=db;Port=3307;Database=bank;Uid=app;Pwd=secret';

describe('connection strings of other drivers', () => {
  it.each([
    'jdbc:mysql://db:3307/bank?user=app&password=secret&serverTimezone=UTC',
    `${plain}?useUnicode=true&characterEncoding=UTF-8&connectionTimeZone=Etc/UTC`,
    `${plain}?useSSL=false&verifyServerCertificate=false&autoReconnect=true`,
    `${plain}?verifyServerCertificate=false&useSSL=false`,
    `${plain}?requireSSL=false`,
    `${plain}?reconnect=true&encoding=utf8mb4`,
    `${dotNet};SslMode=None`,
    ' host = db ; port=3307; Initial Catalog=bank; User ID="app"; Password=\'secret\';; Ssl Mode=Disabled; ',
  ])('reads %s like the plain URL', (url) => {
    expect(endpoint(url)).toEqual(endpoint(plain));
  });

  it.each([
    ['GMT%2B8', '+08:00'],
    ['-05:30', '-05:30'],
    ['LOCAL', 'local'],
  ])('reads serverTimezone=%s', (zone, timezone) => {
    expect(endpoint(`${plain}?serverTimezone=${zone}`).timezone).toBe(timezone);
  });

  const verified = { rejectUnauthorized: true, verifyIdentity: true };
  const unverified = { rejectUnauthorized: false, verifyIdentity: false };
  it.each([
    ['useSSL=true&requireSSL=false', verified],
    ['requireSSL=false&useSSL=true', verified],
    ['useSSL=true&requireSSL=true&verifyServerCertificate=true', verified],
    ['ssl_verify_cert=true&ssl_verify_identity=true', verified],
    ['ssl_verify_cert=true&ssl_verify_identity=false', verified],
    ['ssl_disabled=false', verified],
    ['useSSL=true&trustServerCertificate=false', verified],
    [`ssl_ca=${caFile}&ssl_verify_cert=true`, { ...verified, ca: pem }],
    [`ssl_ca=${caFile}&ssl_verify_identity=false`, { ...verified, ca: pem, verifyIdentity: false }],
    [
      'sslMode=VERIFY_IDENTITY&enabledTLSProtocols=TLSv1.3,TLSv1.2',
      { ...verified, minVersion: 'TLSv1.2', maxVersion: 'TLSv1.3' },
    ],
    ['useSSL=true&verifyServerCertificate=false', unverified],
    ['ssl_verify_cert=false', unverified],
  ])('reads the TLS of %s', (query, ssl) => {
    expect(endpoint(`${plain}?${query}`).ssl).toEqual(ssl);
  });

  it("reads .NET's TLS modes and its seconds", () => {
    expect(
      endpoint(`${dotNet};SslMode=MySqlSslMode.Preferred;SslCa="${caFile}";Connect Timeout=7`),
    ).toMatchObject({ ssl: { ...verified, ca: pem }, connectTimeout: 7_000 });
  });

  it('needs no SslMode for this machine, or where an option gives it', () => {
    expect(endpoint('Server=localhost;Uid=app')).toMatchObject({ host: 'localhost', port: 3306 });
    const { endpoints } = resolveSettings({ url: dotNet, connection: { ssl: true } });
    expect(endpoints[0].ssl).toEqual(verified);
  });

  it('takes a pool size, which pool.max overrides', () => {
    const url = `${plain}?pool=5`;
    const replicas = [{ url: 'mysql://r1' }, { url: 'mysql://r2?pool=7' }];
    expect(resolveSettings({ url, replicas })).toMatchObject({
      pool: { max: 5 },
      replicas: [{ pool: { max: 5 } }, { pool: { max: 7 } }],
    });
    expect(resolveSettings({ url, pool: { max: 8 } }).pool.max).toBe(8);
  });

  it.each([
    [`${plain}?serverTimezone=Europe/Berlin`, 'named time zones'],
    [`${plain}?serverTimezone=UTC&timezone=local`, 'given twice'],
    [`${plain}?useSSL=false&requireSSL=true`, 'disagree on whether to use TLS'],
    [`${plain}?ssl_disabled=true&ssl_verify_cert=true`, 'disagree on whether to use TLS'],
    [`${plain}?ssl-mode=VERIFY_IDENTITY&verifyServerCertificate=false`, 'disagree'],
    [`${plain}?ssl_verify_cert=maybe`, 'must be true or false'],
    [`${plain}?characterEncoding=latin1`, 'use charset'],
    [`${plain}?pool=0`, 'a size of 1 or more'],
    [`${plain}?zeroDateTimeBehavior=convertToNull`, 'converts values'],
    [`${plain}?trustCertificateKeyStoreUrl=file:a.jks`, 'Java key store'],
    [`${plain}?useSSL=true&amp;useUnicode=true`, 'XML'],
    [`${plain}?serverPublicKey=/key.pem`, 'server-public-key-path'],
    [dotNet, 'has no SslMode'],
    [`${dotNet};b;SslMode=None`, 'not Key=value'],
    [`${dotNet};SslMode=None;Colour=blue`, 'number 7 is unknown'],
    [`Driver={MySQL ODBC 8.0};${dotNet};SslMode=None`, 'ODBC'],
    ['Server=tcp:db,3306;SslMode=None', 'host name or IP address alone'],
    ['app:secret@tcp(db:3306)/bank', "Go's driver"],
    ['mysql -h db -u app -psecret', 'command line'],
    ['mysql:host=db;dbname=bank', 'PDO'],
    ['jdbc:mysql:loadbalance://a,b/bank', 'failoverHosts'],
  ])('names the cause in %s', (url, text) => {
    const problems = problemsOf(() => endpoint(url));
    expect(problems).toEqual([expect.stringContaining(text)]);
    expect(problems[0]).not.toContain('secret');
  });

  const seeded = { seed: 3306, numRuns: 300 };
  const awkward = fc.string({ unit: fc.constantFrom(...';="\' {}a'.split('')), maxLength: 6 });

  it('reads any password in double quotes', () => {
    fc.assert(
      fc.property(awkward, (password) => {
        const url = `Server=localhost;Pwd="${password.replaceAll('"', '""')}";Uid=app`;
        expect(endpoint(url)).toMatchObject({ user: 'app', password });
      }),
      seeded,
    );
  });

  it('keeps a password without quotes out of errors', () => {
    fc.assert(
      fc.property(fc.array(awkward, { minLength: 2, maxLength: 4 }), (parts) => {
        const { message } = errorOf(() => endpoint(`Server=db;Port=x;Pwd=${parts.join('Zq7')}`));
        expect(message).not.toContain('Zq7');
      }),
      seeded,
    );
  });
});
