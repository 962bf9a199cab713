import re
import shutil
import signal
import tomllib
from importlib.metadata import distributions
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from qptd.service.child import FREE_PORTS, ChildDaemon
from tests.deploy.rig import DEPLOY, services, tool
from tests.support import LINK, ROOT, eventually, link_table, metric, need

DOCKER = DEPLOY / "docker"
DOCKERFILE = (DOCKER / "Dockerfile").read_text()


def test_a_reload_sees_a_file_that_an_editor_has_replaced(tmp_path):
    """Links stand in for bind mounts. A hard link holds on to a file's inode, as a mount of that file does."""
    (host := tmp_path / "host").mkdir()
    (host / "qptd.toml").write_text(FREE_PORTS + LINK)
    (volume,) = [each for each in services()["qptd"]["volumes"] if each.startswith(".")]
    source, target, mode = volume.split(":")
    assert mode == "ro"
    (mount := tmp_path / Path(target).relative_to("/")).parent.mkdir(parents=True)
    (mount.symlink_to if (host / source).is_dir() else mount.hardlink_to)(host / source)

    with ChildDaemon(tmp_path / re.search(r'"--config", "/(.+?)"', DOCKERFILE)[1]) as daemon:
        (host / "saved").write_text(FREE_PORTS + LINK + link_table("b"))
        (host / "saved").replace(host / "qptd.toml")
        daemon.process.send_signal(signal.SIGHUP)
        eventually(lambda: metric(daemon, "qptd_link_status", link="b"))


def test_secrets_stay_out_of_git_and_the_image(tmp_path):
    need("git")
    secrets = [
        "deploy/docker/keys/server.key_secret",
        "deploy/docker/a.key_secret",
        "deploy/alertmanager/smtp_password",
    ]
    tool("git", "init", tmp_path)
    shutil.copy(ROOT / ".gitignore", tmp_path)
    assert tool("git", "check-ignore", *secrets, cwd=tmp_path).split() == secrets
    copied = [source for line in re.findall(r"(?m)^COPY (?!--from)(.+) \S+$", DOCKERFILE) for source in line.split()]
    assert [source for source in copied if not (ROOT / source).is_file()] == ["qptd"]
    context = (DOCKER / "Dockerfile.dockerignore").read_text().split()
    assert context[0] == "*" and {line[1:] for line in context if line.startswith("!")} == set(copied)


def test_every_service_rotates_its_log():
    for name, service in services().items():
        assert service["logging"]["options"].keys() >= {"max-size", "max-file"}, name


def test_every_image_has_an_exact_version():
    images = re.findall(r"(?m)^FROM (\S+)", DOCKERFILE)
    assert len(set(images)) == 1  # the virtual environment is copied from one stage to the other
    for image in images + [service["image"] for service in services().values() if "build" not in service]:
        assert re.search(r":v?\d+\.\d+\.\d+\b", image), image


def test_the_pins_satisfy_the_project_and_each_other():
    lines = (DOCKER / "requirements.txt").read_text().split()
    pins = {canonicalize_name(name): version for name, version in (line.split("==") for line in lines)}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    wanted = project["project"]["dependencies"] + project["build-system"]["requires"]
    # What another version requires says nothing about the pinned one. The image's build checks them all.
    for installed in distributions():
        if pins.get(canonicalize_name(installed.name)) == installed.version:
            wanted += installed.requires or []
    python = re.search(r"FROM python:((\d+\.\d+)\.\d+)", DOCKERFILE)
    image = {"python_full_version": python[1], "python_version": python[2], "sys_platform": "linux", "extra": ""}
    for requirement in map(Requirement, wanted):
        if not requirement.marker or requirement.marker.evaluate(image):
            assert pins[canonicalize_name(requirement.name)] in requirement.specifier, requirement


def test_the_image_installs_the_pins_and_fetches_nothing_else():
    assert "COPY deploy/docker/requirements.txt /source/\n" in DOCKERFILE
    pins, project = (set(command.split()) for command in re.findall(r"pip install ([^&\n]+)", DOCKERFILE))
    assert pins >= {"--no-deps", "-r", "/source/requirements.txt"}
    assert project >= {"--no-index", "--no-build-isolation", "/source"}
