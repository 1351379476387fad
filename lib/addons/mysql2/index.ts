export { type Mysql2Driver, mysql2Driver, mysql2Pool } from './facade.js';
