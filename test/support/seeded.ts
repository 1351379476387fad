/** The same cases on every run. To search further, set PROPERTY_SEED and PROPERTY_SCALE. */
export function seeded(numRuns: number) {
  const { PROPERTY_SEED = 20_240_229, PROPERTY_SCALE = 1 } = process.env;
  return { seed: Number(PROPERTY_SEED), numRuns: numRuns * Number(PROPERTY_SCALE) };
}
