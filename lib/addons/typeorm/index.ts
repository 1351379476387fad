export { type Mysql2Driver, mysql2Driver } from '../mysql2/index.js';
