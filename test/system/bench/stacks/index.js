/** Each stack's file, with its name in reports. */
export const STACKS = {
  steady: 'this package',
  'steady-verified': 'with verifyCommit',
  'cls-kysely': 'cls + Kysely',
  typeorm: 'TypeORM',
  'steady-typeorm': 'TypeORM on this package',
  drizzle: 'Drizzle',
  'steady-drizzle': 'Drizzle on this package',
  'cls-prisma': 'cls + Prisma',
  'steady-prisma': 'Prisma on this package',
  mariadb: 'mariadb',
  'floor-kysely': 'bare mysql2 + Kysely',
  floor: 'bare mysql2',
  'steady-prometheus': 'with Prometheus',
  'steady-opentelemetry': 'with OpenTelemetry',
  'steady-ten-callers': 'this package, 10 callers',
};

/** What this package is compared with. */
export const PEERS = ['cls-kysely', 'typeorm', 'mariadb', 'floor-kysely', 'floor'];

/** Set-ups of this package, each with the stack that shows its cost or gain. */
export const BASELINES = {
  'steady-verified': 'steady',
  'steady-typeorm': 'typeorm',
  'steady-drizzle': 'drizzle',
  'steady-prisma': 'cls-prisma',
  'steady-prometheus': 'steady',
  'steady-opentelemetry': 'steady',
};
