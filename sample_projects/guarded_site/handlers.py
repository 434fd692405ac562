from hmac import compare_digest

from werkzeug.datastructures import Authorization


def members_only(gc):
    given = Authorization.from_header(gc.zget("/request/headers/in/Authorization"))
    password = (given and given.password) or ""
    if not compare_digest(password.encode(), gc["/config/site/password"].encode()):
        gc["/request/headers/out/WWW-Authenticate"] = f'Basic realm="{gc["/config/site/realm"]}"'
        gc["/request/status"] = 401


def access_log(gc):
    print(gc["/request/method"], repr(gc["/request/path"]), gc["/request/status"], flush=True)
