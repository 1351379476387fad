export { create } from './steady.js';
