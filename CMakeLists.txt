cmake_minimum_required(VERSION 3.20)
project(lookahead_pf)

option(LOOKAHEAD_WHEEL "Leave the Python package to setuptools, which is running this build" OFF)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(service_msgs QUIET)
find_package(std_msgs REQUIRED)

# The ROS wheels on PyPI export include folders that they do not ship, which CMake refuses.
foreach(package builtin_interfaces service_msgs std_msgs)
  set(target ${package}::${package}__rosidl_generator_py)
  if(TARGET ${target})
    get_target_property(folders ${target} INTERFACE_INCLUDE_DIRECTORIES)
    set(existing "")
    foreach(folder IN LISTS folders)
      if(EXISTS "${folder}")
        list(APPEND existing "${folder}")
      endif()
    endforeach()
    set_target_properties(${target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${existing}")
  endif()
endforeach()

file(GLOB interfaces RELATIVE ${PROJECT_SOURCE_DIR} CONFIGURE_DEPENDS msg/*.msg srv/*.srv)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces} DEPENDENCIES std_msgs)

install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)

# One script under several names: `ros2 run lookahead_pf estimator`, and so on.
foreach(node coprocessor estimator lidar robot scorer sensor)
  install(PROGRAMS scripts/node DESTINATION lib/${PROJECT_NAME} RENAME ${node})
endforeach()

if(NOT LOOKAHEAD_WHEEL)
  ament_python_install_package(lookahead PACKAGE_DIR src/lookahead)
  install(DIRECTORY config msg srv DESTINATION ${PYTHON_INSTALL_DIR}/lookahead/share)
  install(PROGRAMS scripts/lookahead DESTINATION bin)

  # The kernels that serve every model are compiled into the installed package.
  string(CONFIGURE [[
    get_filename_component(packages "@PYTHON_INSTALL_DIR@" ABSOLUTE BASE_DIR "${CMAKE_INSTALL_PREFIX}")
    execute_process(
      COMMAND "@Python3_EXECUTABLE@" -B -m lookahead.native.prebuild
      WORKING_DIRECTORY "$ENV{DESTDIR}${packages}"
      RESULT_VARIABLE failed
      ERROR_VARIABLE said)  # colcon would flag the progress lines as trouble
    if(failed)
      message(WARNING "The kernels are not built, so each will be compiled at its first use:\n${said}")
    endif()
  ]] prebuild @ONLY)
  install(CODE "${prebuild}")
endif()

# One test for each folder or file of test/, so that `colcon test --ctest-args -R NAME` picks some.
if(BUILD_TESTING)
  find_package(ament_cmake_pytest REQUIRED)
  file(GLOB_RECURSE suites RELATIVE ${PROJECT_SOURCE_DIR}/test CONFIGURE_DEPENDS test/test_*.py)
  list(TRANSFORM suites REPLACE "/.*" "")
  list(REMOVE_DUPLICATES suites)
  foreach(suite IN LISTS suites)
    get_filename_component(name ${suite} NAME_WE)
    ament_add_pytest_test(${name} test/${suite}
      ENV ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST
      TIMEOUT 3600  # on a small board, with every kernel still to compile
      WORKING_DIRECTORY ${PROJECT_SOURCE_DIR})
  endforeach()
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
