import { satisfying } from '../../config/fields.js';

/** The field for an option that names a database. */
export const databaseName = satisfying<string>(
  (value) => typeof value === 'string' && /^[\w.-]+$/.test(value),
  'must be made of letters, digits, ".", "_" and "-"',
);
