// Most of these errors come from servers that cannot be run here, so they are built by hand.
import { describe, expect, it } from 'vitest';
import { classifyConnectError } from '../../lib/errors/classify-connect-error.js';
import {
  classifyStatementError,
  type ErrorContext,
  provesRollback,
} from '../../lib/errors/classify-statement-error.js';
import type { Flavour } from '../../lib/errors/driver-error.js';

const classify = (
  flavour: Flavour,
  fields: object,
  message = 'm',
  context: Partial<ErrorContext> = {},
) =>
  classifyStatementError(Object.assign(new Error(message), fields), {
    flavour,
    serverIsReadOnly: false,
    readOnlyRequested: false,
    lockLimitRequested: false,
    ...context,
  });

describe('a statement error', () => {
  it.each([
    ['mysql', 4031, 'connection', true, true],
    ['mariadb', 4031, 'query', false, false],
    ['mariadb', 1927, 'connection', true, false],
    ['mariadb', 1969, 'query-timeout', false, false],
    ['mysql', 3024, 'query-timeout', false, false],
    ['mariadb', 3024, 'query', false, false],
    ['mysql', 3572, 'lock-timeout', false, true],
    ['mariadb', 1205, 'lock-timeout', true, true],
    ['mariadb', 1020, 'deadlock', true, true],
    ['mysql', 3101, 'deadlock', true, true],
    ['mysql', 3100, 'connection', true, false],
    ['mysql', 3032, 'connection', true, true],
    ['mysql', 3781, 'connection', true, true],
    ['mysql', 3798, 'connection', true, false],
    ['mysql', 4094, 'connection', true, true],
    ['mariadb', 4094, 'query', false, false],
    ['mysql', 2003, 'connection', true, false],
    ['mysql', 1874, 'read-only', true, true],
    ['mysql', 1015, 'query', false, false],
    ['mariadb', 1637, 'query', true, false],
    ['mariadb', 1047, 'connection', true, true],
    ['mariadb', 1180, 'connection', true, false],
    ['mysql', 1053, 'connection', true, false],
    ['mysql', 1836, 'read-only', true, true],
    ['mysql', 1036, 'query', false, false],
    ['mysql', 1153, 'connection', false, true],
    ['mysql', 1452, 'foreign-key-violation', false, true],
    ['tidb', 9007, 'deadlock', true, true],
    ['tidb', 9003, 'connection', true, false],
    ['mysql', 9003, 'query', false, false],
    ['mysql', 9001, 'connection', true, false],
    ['vitess', 1105, 'query', false, false],
  ] as const)(
    'on %s, %i is %s; transient %s; proves a rollback %s',
    (flavour, errno, kind, transient, proves) => {
      const error = classify(flavour, { errno });
      expect([error.kind, error.transient, provesRollback(error), error.errno]).toEqual([
        kind,
        transient,
        proves,
        errno,
      ]);
    },
  );

  it('reads the message where one number has several meanings', () => {
    expect(
      classify('mysql', { errno: 1290 }, 'running with the --super-read-only option').kind,
    ).toBe('read-only');
    expect(
      classify('mysql', { errno: 1290 }, 'running with the --secure-file-priv option').kind,
    ).toBe('query');
    expect(classify('vitess', { errno: 1105 }, 'VT15001: transaction error').transient).toBe(true);
  });

  it.each([
    'target: bank.-.primary: primary is not serving, there may be a reparent operation in progress',
    'target: bank.-80.primary: current keyspace is being resharded',
  ])('from Vitess is transient: %s', (message) => {
    const error = classify('vitess', { errno: 1105 }, message);
    expect([error.transient, provesRollback(error)]).toEqual([true, false]);
  });

  it('takes 3101 for a rollback only where primaries can conflict', () => {
    const error = classify('mysql', { errno: 3101 }, 'm', { isSinglePrimaryGroup: true });
    expect([error.transient, provesRollback(error)]).toEqual([true, false]);
  });

  it.each([
    ['vitess', { errno: 1317 }, 'context deadline exceeded', 'connection'],
    ['vitess', { errno: 1105 }, 'vttablet: rpc error: code = Internal', 'connection'],
    ['vitess', { errno: 1105 }, 'syntax error at position 7', 'query'],
    ['tidb', { errno: 1105 }, 'execution result undetermined', 'connection'],
    ['mysql', { errno: 1317 }, 'Query execution was interrupted', 'query'],
    ['mysql', { errno: 9006 }, 'connection is locked to hostgroup 1', 'query'],
    ['mysql', { errno: 9500, sqlState: '45000' }, 'a trigger said no', 'query'],
  ] as const)('of an autocommit write on %s, %o "%s", is %s', (flavour, fields, text, kind) => {
    const error = classify(flavour, fields, text, { isAutocommitWrite: true });
    expect([error.kind, error.transient]).toEqual([kind, false]);
  });

  it("finds the number of an unasked packet in mysql2's code", () => {
    expect(classify('mysql', { code: 4031, fatal: true })).toMatchObject({
      kind: 'connection',
      errno: 4031,
    });
  });
});

describe('a failure to connect', () => {
  const connect = (fields: object, message = 'm') =>
    classifyConnectError(Object.assign(new Error(message), fields), 'db:3306');

  it.each([
    [{ code: 'ENOTFOUND', errno: -3008 }, true],
    [{ code: 'EAI_AGAIN' }, true],
    [{ code: 'ENOENT', errno: -2 }, true],
    [{ code: 'EACCES', errno: -13 }, false],
    [{ code: 'ER_TOO_MANY_USER_CONNECTIONS', errno: 1203 }, true],
    [{ code: 'ER_ACCESS_DENIED_ERROR', errno: 1045 }, false],
    [{ code: 'ERR_OSSL_PEM_NO_START_LINE' }, false],
  ])('%o is transient: %s', (fields, transient) => {
    expect(connect(fields).transient).toBe(transient);
  });

  it('tells a connection that dropped during TLS from a bad certificate', () => {
    const code = 'HANDSHAKE_SSL_ERROR';
    expect(
      connect({ code }, 'Client network socket disconnected before secure TLS').transient,
    ).toBe(true);
    expect(connect({ code }, 'self-signed certificate').transient).toBe(false);
  });
});
