import { describe, expect, it } from 'vitest';
import { resolveSettings } from '../../lib/config/resolve-settings.js';
import { DatabaseConfigError } from '../../lib/errors/input-errors.js';

const url = 'mysql://app:secret@127.0.0.1/bank';

describe('an option of the wrong type', () => {
  it.each([
    ['port', Promise.resolve(3306), 'must be a whole number from 1 to 65535'],
    ['host', Promise.resolve('db'), 'must be a string'],
    ['compress', Promise.resolve(true), 'must be true or false'],
    ['dateStrings', Buffer.from('DATE'), 'must be true, false, or a list'],
    ['flags', ['FOUND_ROWS', 1], 'must be a string'],
  ])('is named in a DatabaseConfigError: %s', (name, value, problem) => {
    const resolve = () => resolveSettings({ url, connection: { [name]: value } });

    expect(resolve).toThrow(DatabaseConfigError);
    expect(resolve).toThrow(`connection.${name} ${problem}`);
  });
});
