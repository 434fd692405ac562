"""A guard, an access log and static files, all set up by zero.config."""

from flask import Flask, redirect

from zero_flask import Zero


def create_app():
    app = Flask(__name__)
    Zero(app, config_file="zero.config")
    app.add_url_rule("/", "home", lambda: redirect("/index.html"))
    return app
