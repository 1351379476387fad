# A database for the sample app, for those who prefer Docker:
#   docker compose up --detach --wait
#   DATABASE_URL=mysql://bank:bank@127.0.0.1:3306/bank npm start
services:
  database:
    image: mysql:9.7
    environment:
      MYSQL_DATABASE: bank
      MYSQL_USER: bank
      MYSQL_PASSWORD: bank
      MYSQL_RANDOM_ROOT_PASSWORD: '1'
    ports:
      - '127.0.0.1:3306:3306'
    volumes:
      - mysql:/var/lib/mysql
    healthcheck:
      # Over TCP, because the image first runs a temporary server on the socket alone.
      test: [CMD, mysqladmin, ping, --host=127.0.0.1]
      interval: 2s
      retries: 60

volumes:
  mysql:
