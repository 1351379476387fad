export { create } from '../../bench/stacks/cls-kysely.js';
