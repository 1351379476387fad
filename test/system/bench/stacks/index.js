/** Each stack's file, with its name in reports. */
export const STACKS = {
  steady: 'this package',
  'steady-verified': 'with verifyCommit',
  'cls-kysely': 'cls + Kysely',
  typeorm: 'TypeORM',
  mariadb: 'mariadb',
  floor: 'floor',
};
