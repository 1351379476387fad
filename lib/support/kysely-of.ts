import type { Kysely } from 'kysely';

/**
 * A `Kysely<DB>`, or a subclass such as `Database<DB>`. From a subclass TypeScript would infer
 * `DB` through every member, and mix up the tables; here it looks at one member only.
 */
export type KyselyOf<DB> = NoInfer<Kysely<DB>> & Pick<Kysely<DB>, 'withoutPlugins'>;
