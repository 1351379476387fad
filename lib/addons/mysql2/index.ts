export { type Mysql2Driver, mysql2Driver, type Mysql2Pool, mysql2Pool } from './facade.js';
