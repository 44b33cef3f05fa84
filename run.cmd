@echo off
rem As ./run, for Windows: .\run.cmd calib list
setlocal
set "uv=%~dp0.uv\bin\uv.exe"
if exist "%uv%" goto run
uv --version >nul 2>nul
if errorlevel 1 goto install
set "uv=uv"
goto run

:install
set "python=py -3"
py -3 --version >nul 2>nul
if errorlevel 1 set "python=python"
%python% -m pip install --quiet --disable-pip-version-check --upgrade --target "%~dp0.uv" uv
if exist "%uv%" goto run
echo Error: uv could not be installed. Install Python 3.12 or newer, with pip, and run this again. 1>&2
exit /b 2

:run
set "compiled="
if exist "%~dp0.venv\pyvenv.cfg" set "compiled=--no-compile-bytecode"
"%uv%" run --project "%~dp0." %compiled% %*
exit /b %errorlevel%
